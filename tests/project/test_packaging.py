"""The package works once installed, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from checkout import ROOT, committed_copy


def python(*arguments, **options) -> str:
    command = [sys.executable, "-X", "utf8", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_nhefs_runs_outside_the_checkout(source, tmp_path):
    pytest.importorskip("causaldata", reason="NHEFS comes from the package causaldata")
    checkout, target = committed_copy(tmp_path / "checkout"), tmp_path / "installed"
    package = f"git+{checkout.as_uri()}"
    if source == "wheel":
        python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, checkout)
        (package,) = tmp_path.glob("*.whl")
    python("-m", "pip", "install", "--no-deps", "--target", target, package)
    shutil.copy(ROOT / "examples" / "nhefs.py", tmp_path)
    output = python(
        "-c",
        "import runpy; print(runpy.run_path('nhefs.py')['sb'].__file__)",
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(target), "MPLBACKEND": "agg"},
    )
    assert output.splitlines()[-1] == str(target / "sharpbounds" / "__init__.py")
    assert "Critical Γ" in output
    assert (tmp_path / "nhefs.png").read_bytes().startswith(b"\x89PNG")
    assert (target / "sharpbounds" / "py.typed").exists()
    (metadata,) = target.glob("*.dist-info/METADATA")
    links = re.findall(r"\]\(([^)]*)\)", metadata.read_text("utf-8"))
    assert links and all(link.startswith("https://") for link in links)  # as PyPI needs


def test_importing_loads_neither_torch_nor_matplotlib():
    loaded = python("-c", "import sys, sharpbounds; print(*sys.modules)").split()
    assert "sharpbounds.results" in loaded
    assert not {"torch", "matplotlib"} & set(loaded)
