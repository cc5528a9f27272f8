"""Putting torch in place first, since on Linux PyPI's build brings gigabytes of CUDA."""

import platform
import re
import sys

from scripts.shell import Shell, StepFailed, announce

CPU_INDEX = "https://download.pytorch.org/whl/cpu"
HAS_BUILD = (sys.platform, platform.machine()) not in (("darwin", "x86_64"), ("win32", "ARM64"))
PIP = ("python", "-m", "pip")


def installed_version(shell: Shell) -> str | None:
    return shell.output("python", "-c", "import importlib.metadata as m; print(m.version('torch'))")


def _newest_cpu_build(shell: Shell, source: tuple[str, ...]) -> str | None:
    listing = shell.output(*PIP, "index", "versions", "torch", "--retries=1", *source)
    found = re.search(r"[\d.]+\+cpu(?![.\w])", listing or "")  # pip lists the newest first
    return found[0] if found else None


def _install(shell: Shell, allow_gpu: bool) -> None:
    if sys.platform == "linux":
        index = shell.variables.get("SHARPBOUNDS_TORCH_INDEX") or CPU_INDEX
        for source in ((f"--index-url={index}", "--timeout=15"), ()):
            # The exact version, so that no other index can offer a newer GPU build in its place.
            if version := _newest_cpu_build(shell, source):
                shell.run(*PIP, "install", "--quiet", "--no-deps", *source, f"torch=={version}")
                return
        if not allow_gpu:
            raise StepFailed(
                f"Found no CPU build of torch for this Python, at {index} or among pip's own "
                "sources. Set SHARPBOUNDS_TORCH_INDEX to a mirror of that index, or "
                "PIP_FIND_LINKS to a folder with a '+cpu' wheel. Or add --allow-gpu-torch to take "
                "PyPI's build, which downloads several gigabytes."
            )
    shell.run(*PIP, "install", "--quiet", "torch")


def ensure_torch(shell: Shell, allow_gpu: bool) -> str:
    """The version of torch in the environment, installed now if need be."""
    if installed_version(shell) is None:
        announce("Installing torch")
        _install(shell, allow_gpu)
    if (version := installed_version(shell)) is None:
        raise StepFailed("pip reported no error, but torch is not installed.")
    return version
