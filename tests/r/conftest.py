"""The R package, installed afresh, in this process through rpy2 or in a new one."""

import os
import shutil
import subprocess
import sys

import pytest

from checkout import committed_copy

NEEDS_R = "needs R; `python run.py test` sets it up"


@pytest.fixture(scope="session")
def r_library(tmp_path_factory):
    """A library that holds the package, installed straight from a clone."""
    if shutil.which("R") is None:
        pytest.skip(NEEDS_R)
    folder = tmp_path_factory.mktemp("r")
    source = committed_copy(folder / "checkout") / "r-wrapper"
    subprocess.run(["R", "CMD", "INSTALL", f"--library={folder}", source], check=True)
    return folder


@pytest.fixture(scope="session")
def r(r_library):
    """Evaluates R code. R shares this interpreter, and the core that it has already imported."""
    robjects = pytest.importorskip("rpy2.robjects", reason=NEEDS_R)
    path = list(sys.path)
    robjects.r(f"library(sharpbounds, lib.loc = '{r_library.as_posix()}'); skewed_design()")
    sys.path[:] = path
    return robjects.r


@pytest.fixture
def start_rscript(r_library, tmp_path):
    """Starts R code in a new process in `tmp_path`. A variable given as None is unset."""

    def start(code, **variables):
        script = tmp_path / "script.R"
        script.write_text(code, encoding="utf-8")
        libraries = filter(None, [str(r_library), os.environ.get("R_LIBS")])
        # rpy2 and reticulate leave these behind, to say that they are running in this process.
        marks = dict.fromkeys(["R_SESSION_INITIALIZED", "PYTHON_SESSION_INITIALIZED"])
        chosen = {"R_LIBS": os.pathsep.join(libraries), "RETICULATE_PYTHON": sys.executable}
        merged = os.environ | marks | chosen | variables
        return subprocess.Popen(
            ["Rscript", "--vanilla", script],
            cwd=tmp_path,
            env={name: str(value) for name, value in merged.items() if value is not None},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )

    return start


@pytest.fixture
def rscript(start_rscript):
    """Runs R code to its end in a new process, and gives what it printed."""

    def run(code, **variables):
        process = start_rscript(code, **variables)
        output = process.communicate()[0]
        assert process.returncode == 0, output
        return output

    return run
