"""Paths, permissions and pickles as users have them."""

import errno
import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import sharpbounds as sb
from town_table import ALLOWS_GAP, TABLE, N, fit

pytestmark = ALLOWS_GAP


def test_a_folder_that_cant_be_entered_is_named(tmp_path, monkeypatch):
    results, plain = fit(), os.stat

    def refusing(function):
        def guarded(path, *arguments, **options):
            if "shut" in Path(path).parts[:-1]:
                raise PermissionError(errno.EACCES, "Permission denied")
            return function(path, *arguments, **options)

        return guarded

    # Permissions don't bind the root user, so the system's refusal is played here.
    monkeypatch.setattr(os, "stat", refusing(plain))
    monkeypatch.setattr(Path, "open", refusing(Path.open))
    for action in (results.save, sb.load):
        with pytest.raises(sb.InputError, match=r"shut.fit': Permission denied"):
            action(tmp_path / "shut" / "fit")


def test_files_are_named_and_kept_as_users_expect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = fit()
    results.save("~root")
    (tmp_path / "~root").chmod(0o444)
    with pytest.raises(sb.InputError, match="read-only"):
        fit(TABLE[:200]).save("~root")
    assert sb.load("~root").nobs == N
    with pytest.raises(sb.InputError, match="Can't write"):
        results.save(tmp_path / "~root" / "inside")
    with pytest.raises(sb.InputError, match="report is HTML"):
        results.report("referee.DOCX")


def test_a_centred_spline_predicts_after_saving():
    results = fit(formula="y ~ t | cr(age, df=3, constraints='center')")
    whole = results.predict(TABLE)["estimate"][:4]
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(results)).predict(TABLE[:2])["estimate"], whole
    )


def test_a_full_disk_is_named_and_spares_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    fit().save(tmp_path / "fit")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(sb.InputError, match="Free some space"):
        fit(TABLE[:200]).save(tmp_path / "fit")
    assert sb.load(tmp_path / "fit").nobs == N
