"""A file is checked when it is written and when it is opened."""

import io
import json
import pickle
import tracemalloc
import zipfile
from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

import sharpbounds as sb
from checkout import FIXTURES
from expected import OTHER_METHOD, allows
from sharpbounds import storage
from sharpbounds.sensitivity.model import DensityRatio
from sharpbounds.storage.schema import RECORDS

pytestmark = allows(OTHER_METHOD)


@pytest.fixture(scope="module", params=["format 1", "today's"])
def data(request):
    old = (FIXTURES / "format1" / "survey.sharpbounds").read_bytes()
    return old if request.param == "format 1" else storage.to_bytes(storage.from_bytes(old))


def rewritten(data, name, change, compression=zipfile.ZIP_STORED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w", compression) as new:
        for each in old.namelist():
            new.writestr(each, change(old.read(each)) if each == name else old.read(each))
    return buffer.getvalue()


def with_fields(data, beside, **changes):
    """The file with other fields in each record that has the field `beside`."""

    def change(node):
        return node | changes if beside in node else node

    return rewritten(data, "fit.json", lambda x: json.dumps(json.loads(x, object_hook=change)))


def as_npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array, allow_pickle=True)
    return buffer.getvalue()


def test_other_files_and_broken_ones(data, results, tmp_path):
    middle = len(data) // 2
    for content, message in [
        (data[:middle], "truncated"),
        (b"", "truncated"),
        (data[:middle] + bytes(400) + data[middle + 400 :], "damaged"),
        (b"dose,outcome\n", "not a saved sharpbounds fit"),
        (pickle.dumps(results), "not a saved sharpbounds fit"),
        (rewritten(data, "arrays/0.npy", lambda _: as_npy(np.array([{}]))), "damaged"),
        (rewritten(data, "arrays/0.npy", lambda x: x[:30] + bytes(40) + x[70:]), "damaged"),
        (with_fields(data, "package", format=0), "damaged"),
    ]:
        (tmp_path / "fit").write_bytes(content)
        with pytest.raises(sb.InputError, match=message):
            sb.load(tmp_path / "fit")
    with pytest.raises(sb.InputError, match="Can't read"):
        sb.load(tmp_path / "absent")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("alpha", value) for value in (5, "0.05", None, True)],
        *[("kernel", "gausian"), ("kernel", None), ("method", "jesson"), ("gamma", [0.5])],
        *[("doses", []), ("repeats", 2), ("inference", "bootstrap")],
        *[("outcome_scale", 0), ("spread", -1.0), ("dose_limits", [1]), ("columns", [])],
        *[("slopes", {"array": 0}), ("slopes", {"array": -1}), ("intercept", float("nan"))],
    ],
    ids=str,
)
def test_a_wrong_type_range_or_shape(data, name, value):
    with pytest.raises(sb.InputError, match="damaged"):
        storage.from_bytes(with_fields(data, name, **{name: value}))


def test_no_array_can_be_cut_short(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        arrays = {name: np.load(archive.open(name)) for name in archive.namelist()[1:]}
    assert len(arrays) > 20
    for name, array in arrays.items():
        if array.size:
            with pytest.raises(sb.InputError, match="damaged"):
                storage.from_bytes(rewritten(data, name, lambda _, x=array: as_npy(x[:-1])))


def test_a_huge_array_is_refused_before_it_is_allocated(data):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**9,)}
    np.lib.format.write_array_header_1_0(header, claim)
    zeros = as_npy(np.zeros(10**7))
    for content in (
        rewritten(data, "arrays/0.npy", lambda _: header.getvalue()),
        rewritten(data, "arrays/0.npy", lambda _: zeros, zipfile.ZIP_DEFLATED),
    ):
        tracemalloc.start()
        with pytest.raises(sb.InputError, match="claims"):
            storage.from_bytes(content)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 5e6


def test_what_a_later_release_wrote_asks_for_an_upgrade(data):
    newest = storage.to_bytes(storage.from_bytes(data))
    for content in (
        with_fields(data, "package", format=99),
        with_fields(data, "alpha", novelty=1),
        rewritten(newest, "fit.json", lambda x: x.replace(b'"linear_model"', b'"novel_model"')),
    ):
        with pytest.raises(sb.InputError, match=r"newer release.*Upgrade") as caught:
            storage.from_bytes(content)
        assert "damaged" not in str(caught.value)


def test_an_unknown_record_fails_at_the_save(results, tmp_path):
    @dataclass(frozen=True)
    class Novel(DensityRatio):
        size: int

    with pytest.raises(TypeError, match="Novel can't be saved"):
        sb.Results(replace(results._fit, sensitivity=Novel(1))).save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())


def test_the_schema_leaves_out_no_field_by_accident():
    unsaved = {
        f"{tag}.{each.name}"
        for tag, record in RECORDS.items()
        for each in fields(record.kind)
        if each.name not in record.fields.split()
    }
    assert unsaved == {
        "fit.learners",
        "fit.covariance",
        "fit.recorded",
        "program.context",
        "tabulated.models",
    }
