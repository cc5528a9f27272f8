"""The checks that `run.py test` runs. Each raises StepFailed if it finds a fault."""

import os
import shutil
import tomllib
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

from scripts.environments import R_PACKAGES
from scripts.shell import BUILD, PIP, ROOT, Shell, StepFailed, in_ci

Check = Callable[[Shell], None]
_R_BUILD = BUILD / "r"


def _ruff(shell: Shell) -> None:
    shell.run("python", "-m", "ruff", "check", ".")
    shell.run("python", "-m", "ruff", "format", "--check", ".")


def _imports(shell: Shell) -> None:
    shell.run("lint-imports", "--no-cache")


def _mypy(shell: Shell) -> None:
    shell.run("python", "-m", "mypy")


def _pytest(shell: Shell, name: str, *selection: str) -> None:
    report = BUILD / f"pytest-{name}.xml"
    shell.run("python", "-m", "pytest", "-q", "-n", "2", f"--junitxml={report}", *selection)
    skips = ElementTree.parse(report).iter("skipped")
    skipped = sum(skip.get("type") != "pytest.xfail" for skip in skips)
    if skipped and in_ci():
        raise StepFailed(f"CI may skip no test, and it skipped {skipped}.")


def _python_tests(shell: Shell) -> None:
    _pytest(shell, "python", "--ignore=tests/r")


def _oldest_releases(shell: Shell) -> None:
    """The least versions that pyproject.toml allows."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    required = project["dependencies"] + project["optional-dependencies"]["learners"]
    oldest = [each.replace(">=", "==") for each in required]
    folder = BUILD / "oldest"
    shutil.rmtree(folder, ignore_errors=True)
    options = ("--quiet", "--no-compile", "--no-warn-conflicts", "--only-binary=:all:")
    shell.run(*PIP, "install", *options, "--target", folder, *oldest, "pytest")
    # How weights reach a nested estimator differs from one release of scikit-learn to the next.
    tests = ("tests/project/test_tour.py", "tests/nuisance/test_wrapped_learners.py")
    selection = ("-k", "tour or (weight and not False)")
    # They call what newer releases of their own dependencies have deprecated.
    quiet = ("-W", "ignore::DeprecationWarning")
    shell = shell.setting(PYTHONPATH=os.pathsep.join([str(folder), str(ROOT / "python")]))
    # -S hides the newer releases in the environment.
    shell.run("python", "-S", "-m", "pytest", "-q", *quiet, *tests, *selection)


def _tests_through_r(shell: Shell) -> None:
    # Apart from the other tests, since an embedded R takes over signals and streams.
    _pytest(shell, "r", "--dist=loadfile", "tests/r")


def _offline_profile() -> Path:
    """R CMD check consults a repository, so it gets an empty local one."""
    index = _R_BUILD / "repository" / "src" / "contrib" / "PACKAGES"
    index.parent.mkdir(parents=True)
    index.touch()
    profile = _R_BUILD / "profile.R"
    profile.write_text(f'options(repos = c(CRAN = "{index.parents[2].as_uri()}"))\n')
    return profile


def _r_cmd_check(shell: Shell) -> None:
    shutil.rmtree(_R_BUILD, ignore_errors=True)
    offline = dict.fromkeys(("_R_CHECK_SYSTEM_CLOCK_", "_R_CHECK_CRAN_INCOMING_REMOTE_"), "false")
    shell = shell.setting(R_PROFILE_USER=_offline_profile(), **offline)
    shell.run("Rscript", "-e", "pkgbuild::build('r-wrapper', dest_path = 'build/r')")
    (tarball,) = _R_BUILD.glob("*.tar.gz")
    results = _R_BUILD / "sharpbounds.Rcheck"
    try:
        shell.run("R", "CMD", "check", "--as-cran", "--no-manual", tarball, folder=_R_BUILD)
    finally:
        for log in results.glob("tests/testthat.Rout*"):
            lines = log.read_text("utf-8", "replace").splitlines()
            start = next((i for i, line in enumerate(lines) if "test_check(" in line), 0)
            shell.say(*(line for line in lines[start:] if not line.startswith((">", "+"))))
    if "WARNING" in (results / "00check.log").read_text("utf-8", "replace"):
        raise StepFailed("R CMD check gave a warning.")


def _lintr(shell: Shell) -> None:
    shell.run("Rscript", ROOT / "scripts" / "lint.R")


def missing_for_r(shell: Shell) -> str | None:
    """What this machine's own R lacks for the R checks, if anything."""
    if shell.find("Rscript") is None:
        return "R is not installed"
    listing = "p <- installed.packages(); writeLines(paste(p[, 'Package'], p[, 'Version']))"
    lines = (shell.output("Rscript", "-e", listing) or "").splitlines()
    versions = dict(line.partition(" ")[::2] for line in reversed(lines))
    absent = [name for name in R_PACKAGES if name not in versions]
    if [int(part) for part in versions.get("reticulate", "0").split(".")[:2]] < [1, 41]:
        absent.append("reticulate (1.41 or later)")
    if not absent and shell.find("qpdf") is None:
        return "qpdf, which R CMD check --as-cran needs, is not installed"
    return f"R lacks the packages {', '.join(absent)}" if absent else None


PYTHON_CHECKS: dict[str, Check] = {
    "ruff": _ruff,
    "mypy": _mypy,
    "the order of imports": _imports,
    "pytest": _python_tests,
}
if in_ci():  # whose Python is old enough to have a wheel of each
    PYTHON_CHECKS["the oldest releases"] = _oldest_releases
R_CHECKS: dict[str, Check] = {
    "R CMD check, with testthat": _r_cmd_check,
    "lintr": _lintr,
    "R against Python": _tests_through_r,
}
