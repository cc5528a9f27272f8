"""The work tree as it is now, as a git repository that installers can clone."""

import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests" / "fixtures"


def committed_copy(folder: Path) -> Path:
    skipped = shutil.ignore_patterns("__pycache__", "rendered")
    for name in ("python", "r-wrapper", "vignettes"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=skipped)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    shutil.rmtree(folder / "r-wrapper" / "inst" / "python", ignore_errors=True)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        subprocess.run([*git, *step], cwd=folder, check=True, capture_output=True)
    return folder
