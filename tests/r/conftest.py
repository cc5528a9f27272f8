"""The R package, installed afresh, in this process through rpy2 or in a new one."""

import os
import shutil
import subprocess
import sys
import warnings

import pytest

from checkout import committed_copy

NEEDS_R = "needs R; `python run.py test` sets it up"
# R's warnings are raised again in Python, so that a test names them as it names the core's.
EVALUATE = """function(code) {
  said <- character()
  value <- withCallingHandlers(eval(parse(text = code), globalenv()), warning = function(w) {
    said <<- c(said, conditionMessage(w))
    invokeRestart("muffleWarning")
  })
  list(value, said)
}"""
RECORD_WARNINGS = """globalCallingHandlers(sharpbounds_warning = function(w) {
  cat(conditionMessage(w), file = Sys.getenv("WARNINGS_FILE"), sep = "\\n", append = TRUE)
})
"""


def warn_again(messages):
    for message in messages:
        warnings.warn(message, stacklevel=3)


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
    evaluate = robjects.r(EVALUATE)

    def run(code):
        value, said = evaluate(code)
        warn_again(said)
        return value

    return run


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
def rscript(start_rscript, tmp_path_factory):
    """Runs R code to its end in a new process, and gives what it printed."""

    def run(code, **variables):
        said = tmp_path_factory.mktemp("warnings") / "said.txt"
        said.touch()
        process = start_rscript(RECORD_WARNINGS + code, WARNINGS_FILE=said, **variables)
        output = process.communicate()[0]
        assert process.returncode == 0, output
        warn_again(said.read_text("utf-8", "replace").splitlines())
        return output

    return run
