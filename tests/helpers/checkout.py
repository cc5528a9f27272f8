"""The work tree as it is now, as a git repository that installers can clone."""

import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests" / "fixtures"


def committed_copy(folder: Path) -> Path:
    # R's build, which may be running, rewrites its copies of the core and the tutorials.
    for name, built in {"python": (), "r-wrapper": ("python", "rendered"), "vignettes": ()}.items():
        skipped = shutil.ignore_patterns("__pycache__", *built)
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=skipped)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        subprocess.run([*git, *step], cwd=folder, check=True, capture_output=True)
    return folder
