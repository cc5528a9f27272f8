"""The package works once installed, away from the checkout, and the set-up avoids GPU builds."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass, field
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

import sharpbounds as sb
from checkout import ROOT, committed_copy
from scripts import cpu_torch
from scripts.shell import Shell, StepFailed
from sharpbounds.nuisance.learners import network
from simulated import FORMULA, LINEAR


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


@pytest.mark.parametrize(
    ("system", "machine", "has_torch"),
    [
        *(("darwin", "x86_64", False), ("win32", "ARM64", False)),
        *(("darwin", "arm64", True), ("win32", "AMD64", True), ("linux", "x86_64", True)),
    ],
)
def test_where_torch_has_no_build_the_rest_installs_and_works(
    monkeypatch, table, system, machine, has_torch
):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (torch,) = (Requirement(x) for x in project["dependencies"] if x.startswith("torch"))
    assert torch.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_torch
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "sharpbounds.nuisance.learners.batched", raising=False)
    monkeypatch.setattr(network, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(network.platform, "machine", lambda: machine)
    with pytest.raises(sb.InputError, match="Install it" if has_torch else "has no build"):
        sb.apo_bounds(FORMULA, table)
    assert sb.apo_bounds(FORMULA, table, doses=0, **LINEAR).nobs == len(table)


def test_importing_loads_neither_torch_nor_matplotlib():
    loaded = python("-c", "import sys, sharpbounds; print(*sys.modules)").split()
    assert "sharpbounds.results" in loaded
    assert not {"torch", "matplotlib"} & set(loaded)


@dataclass(frozen=True)
class FakePip(Shell):
    """Lists the versions of torch at the CPU index and elsewhere, and records what is installed."""

    at_index: str | None = None
    elsewhere: str | None = None
    installed: list = field(default_factory=list)

    def output(self, *command):
        if "index" not in command:
            return "2.9" if self.installed else None
        return self.at_index if any("--index-url" in word for word in command) else self.elsewhere

    def run(self, *command, folder=ROOT):
        self.installed.append(command[-1])


@pytest.mark.parametrize(
    ("at_index", "elsewhere", "allow_gpu", "expected"),
    [
        ("3.1, 2.10.0+cpu, 2.9.0+cpu", "2.8.0+cpu", True, "torch==2.10.0+cpu"),
        (None, "3.1, 3.0+cu130, 2.8.0+cpu", False, "torch==2.8.0+cpu"),
        (None, "3.1", True, "torch"),
    ],
)
def test_the_set_up_prefers_a_cpu_torch(monkeypatch, at_index, elsewhere, allow_gpu, expected):
    monkeypatch.setattr(sys, "platform", "linux")
    pip = FakePip({}, at_index, elsewhere)
    cpu_torch.ensure_torch(pip, allow_gpu)
    assert pip.installed == [expected]


def test_the_set_up_takes_no_gpu_torch_unasked(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    pip = FakePip({}, None, "3.1, 3.0+cu130")
    with pytest.raises(StepFailed, match="--allow-gpu-torch"):
        cpu_torch.ensure_torch(pip, allow_gpu=False)
    assert pip.installed == []
