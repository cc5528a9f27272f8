"""Installing the R package, and finding or fetching a Python for it. No test uses the network."""

import platform
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from checkout import ROOT, committed_copy

FIRST_USE = """
    tryCatch(
      sharpbounds::skewed_design(),
      sharpbounds_python_error = function(error) cat("REFUSED:", conditionMessage(error))
    )
"""


def test_it_installs_from_a_clone_without_links_with_its_core_and_vignettes(rscript, tmp_path):
    checkout_url = committed_copy(tmp_path / "checkout").as_uri()
    (tmp_path / "library").mkdir()
    without_links = {"COUNT": "1", "KEY_0": "core.symlinks", "VALUE_0": "false"}
    rscript(
        f"""
        remotes::install_git(
          "{checkout_url}", subdir = "r-wrapper", lib = "library", dependencies = FALSE,
          upgrade = "never", repos = character(), git = "external", build_vignettes = TRUE
        )
    """,
        **{f"GIT_CONFIG_{name}": value for name, value in without_links.items()},
    )
    core = tmp_path / "library" / "sharpbounds" / "python" / "sharpbounds"
    source = ROOT / "python" / "sharpbounds"
    assert {path.relative_to(core) for path in core.rglob("*.py")} == {
        path.relative_to(source) for path in source.rglob("*.py")
    }
    listed = rscript(
        'writeLines(vignette(package = "sharpbounds", lib.loc = "library")$results[, 3])'
    )
    assert set(listed.split()) == {path.stem for path in (ROOT / "vignettes/source").glob("*.md")}
    page = (tmp_path / "library/sharpbounds/doc/first-analysis.html").read_text("utf-8")
    assert "Critical Γ for a slope of 0" in page
    assert "data:image/png" in page


@pytest.mark.parametrize("kind", ["folder", "tarball built without pkgbuild"])
def test_installation_fails_clearly_without_the_core(r_library, tmp_path, kind):
    source = committed_copy(tmp_path / "checkout") / "r-wrapper"
    if kind == "folder":
        shutil.rmtree(source.parent / "python")
    else:
        build = ["R", "CMD", "build", "--no-build-vignettes", source]
        subprocess.run(build, cwd=tmp_path, check=True)
        (source,) = tmp_path.glob("*.tar.gz")
    command = [
        "R",
        "CMD",
        "INSTALL",
        "--no-docs",
        "--no-byte-compile",
        f"--library={tmp_path}",
        source,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode != 0
    assert "The Python core is missing" in done.stdout + done.stderr
    assert not (tmp_path / "sharpbounds").exists()


def test_a_chosen_python_that_lacks_packages_is_named_with_the_fix(rscript, tmp_path):
    builder = venv.EnvBuilder(symlinks=sys.platform != "win32")
    builder.create(tmp_path / "bare")
    python = builder.ensure_directories(tmp_path / "bare").env_exe
    message = rscript(FIRST_USE, RETICULATE_PYTHON=python).partition("REFUSED:")[2]
    assert f"The Python in use, {python}" in message
    assert "-m pip install" in message
    assert "scikit-learn" in message
    assert "Traceback" not in message


@pytest.mark.parametrize("python", [None, "absent"])
def test_examples_skip_without_python(rscript, python):
    code = """
        library(sharpbounds)
        example(apo_bounds, echo = FALSE)
        stopifnot(!exists("fit"), !reticulate::py_available())
        cat("skipped")
    """
    assert "skipped" in rscript(code, RETICULATE_PYTHON=python)


def test_a_chosen_python_that_does_not_exist_is_named(rscript, tmp_path):
    output = rscript(FIRST_USE, RETICULATE_PYTHON=tmp_path / "absent")
    assert f"RETICULATE_PYTHON is '{tmp_path / 'absent'}'" in output.partition("REFUSED:")[2]


def empty_wheels(index: Path, names: list[str], version: str) -> str:
    """A package index whose wheels hold metadata alone."""
    for name in names:
        stem, folder = f"{name.replace('-', '_')}-{version}", index / name
        folder.mkdir(parents=True)
        wheel = folder / f"{stem}-py3-none-any.whl"
        with zipfile.ZipFile(wheel, "w") as archive:
            for file, text in {
                "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
                "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
                "RECORD": "",
            }.items():
                archive.writestr(f"{stem}.dist-info/{file}", text)
        (folder / "index.html").write_text(f'<a href="{wheel.name}">{wheel.name}</a>')
    return index.as_uri()


@pytest.mark.skipif(sys.platform != "linux", reason="it names a Python as uv does on Linux")
def test_first_use_fetches_the_dependencies_and_torch_only_for_a_device(rscript, tmp_path):
    if (uv := shutil.which("uv")) is None:
        pytest.skip("needs uv; `python run.py test` sets it up")
    pythons = tmp_path / "pythons"
    pythons.mkdir()
    name = f"cpython-{platform.python_version()}-linux-{platform.machine()}-gnu"
    (pythons / name).mkdir()
    for part in ("bin", "lib"):
        (pythons / name / part).symlink_to(Path(sys.base_prefix) / part)
    listing = "cat(sharpbounds:::package_name(sharpbounds:::requirements))"
    names = rscript(listing).split()
    output = rscript(
        """
        print(nrow(sharpbounds::draw_sample(sharpbounds::skewed_design(), 17)))
        stopifnot(reticulate::py_config()$ephemeral)
        site <- reticulate::import("sysconfig")$get_path("purelib")
        writeLines(list.files(site, "dist-info"))
        cat("before:", "torch" %in% reticulate::py_require()$packages, "\\n")
        table <- sharpbounds::draw_sample(sharpbounds::skewed_design(), 100)
        fit <- sharpbounds::apo_bounds(y ~ t | ., table, device = "cpu:0")
        cat("after:", "torch" %in% reticulate::py_require()$packages, "\\n")
        """,
        RETICULATE_PYTHON="managed",
        RETICULATE_UV=uv,
        R_USER_CACHE_DIR=tmp_path / "cache",
        UV_CACHE_DIR=tmp_path / "cache",
        UV_TOOL_DIR=tmp_path / "tools",
        UV_NO_CONFIG="1",
        UV_PYTHON_DOWNLOADS="never",
        UV_PYTHON_INSTALL_DIR=pythons,
        UV_DEFAULT_INDEX=empty_wheels(tmp_path / "pypi", [*names, "torch"], "99.0"),
        PYTHONPATH=sysconfig.get_path("purelib"),  # the code that the empty wheels lack
    )
    assert "[1] 17" in output
    assert "before: FALSE" in output and "after: TRUE" in output
    assert "tqdm-99.0.dist-info" in output
