"""The two environments: .venv for Python alone, and .conda for Python with R."""

import os
import shutil
import sys
from pathlib import Path

from scripts.shell import PIP, ROOT, Shell, StepFailed, announce

R_PACKAGES = (
    *("bit64", "broom", "data.table", "generics", "ggplot2", "haven", "knitr", "lintr"),
    *("modelsummary", "remotes", "rmarkdown", "roxygen2", "testthat", "tibble", "withr"),
    *("fixest", "mice", "mitools", "pkgbuild", "sandwich", "survey", "survival"),
)
_CONDA_PACKAGES = (
    *("python=3.12", "pip", "pytorch-cpu", "rpy2", "uv"),  # the trainer is tested against torch
    *("r-base=4.5", "r-reticulate=1.46", "pandoc", "qpdf"),
    *(f"r-{name}" for name in R_PACKAGES),
)
_STAMP = "sharpbounds-spec.txt"  # written last, so that a set-up cut short is done again


def _is_current(stamp: Path, spec: str) -> bool:
    return stamp.is_file() and stamp.read_text(encoding="utf-8") == spec


def _inside(folders: list[Path], hidden: tuple[str, ...] = ()) -> Shell:
    hidden = ("PYTHONHOME", "PYTHONPATH", *hidden)
    shell = Shell({name: value for name, value in os.environ.items() if name not in hidden})
    path = os.pathsep.join([*map(str, folders), os.environ.get("PATH", "")])
    return shell.setting(PATH=path, PYTHONNOUSERSITE="1", PYTHONUTF8="1")


def _install_package(shell: Shell, prefix: Path, extras: str) -> None:
    stamp = prefix / f"{extras}-{_STAMP}"
    spec = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    if not _is_current(stamp, spec):
        announce(f"Installing sharpbounds into {prefix.name}")
        shell.run(*PIP, "install", "-qq", "--editable", f".[{extras}]")
        stamp.write_text(spec, encoding="utf-8")


def python_environment(extras: str) -> Shell:
    prefix = ROOT / ".venv"
    programs = prefix / ("Scripts" if os.name == "nt" else "bin")
    python = programs / ("python.exe" if os.name == "nt" else "python")
    if not python.exists() or Shell().output(python, "-m", "pip", "--version") is None:
        announce("Making .venv")
        try:
            Shell().run(sys.executable, "-m", "venv", "--clear", prefix)
        except StepFailed as failure:
            raise StepFailed(f"{failure}\nOn Debian and Ubuntu, install python3-venv.") from None
    shell = _inside([programs])
    _install_package(shell, prefix, extras)
    return shell


def conda_tool() -> str | None:
    # Once set up for a shell, these tools are functions, and only variables name the programs.
    names = ("micromamba", os.environ.get("MAMBA_EXE"), "mamba", "conda", os.getenv("CONDA_EXE"))
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


def conda_environment(tool: str, extras: str) -> Shell:
    prefix = ROOT / ".conda"
    spec = "\n".join([str(prefix), *_CONDA_PACKAGES])  # an environment can't be moved
    if not _is_current(prefix / _STAMP, spec):
        announce("Making .conda, with Python and R")
        shutil.rmtree(prefix, ignore_errors=True)
        options = ("--yes", "--quiet", "--override-channels", "--channel", "conda-forge")
        Shell().run(tool, "create", *options, "--prefix", prefix, *_CONDA_PACKAGES)
        (prefix / _STAMP).write_text(spec, encoding="utf-8")
    folders = ("", "Library/bin", "Scripts") if os.name == "nt" else ("bin",)
    shell = _inside([prefix / name for name in folders], hidden=("R_HOME", "R_LIBS", "R_LIBS_SITE"))
    # Packages that the user built for another R would crash this one.
    shell = shell.setting(CONDA_PREFIX=prefix, R_LIBS_USER=prefix / "lib" / "R" / "library")
    _install_package(shell, prefix, extras)
    return shell
