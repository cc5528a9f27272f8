"""Running programs inside an environment."""

import os
import shutil
import subprocess
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

ROOT = Path(__file__).resolve().parents[1]
PIP = ("python", "-m", "pip")
BUILD = ROOT / "build"


class StepFailed(Exception):
    """The message says what failed and, where we know it, what to do."""


def in_ci() -> bool:
    return os.environ.get("CI", "").lower() in ("true", "1")


@dataclass(frozen=True)
class Shell:
    """The environment variables that programs run with, at the top of the checkout."""

    variables: dict[str, str] = field(default_factory=lambda: dict(os.environ))
    log: IO[str] | None = field(default=None, kw_only=True)  # takes the output, if not the terminal

    def setting(self, **variables: str | Path) -> "Shell":
        return replace(self, variables=self.variables | {k: str(v) for k, v in variables.items()})

    def find(self, program: str) -> str | None:
        return shutil.which(program, path=self.variables.get("PATH"))

    def run(self, *command: str | Path, folder: Path = ROOT) -> None:
        if self._start(command, cwd=folder, stdout=self.log, stderr=self.log).returncode:
            raise StepFailed(f"This failed: {' '.join(map(str, command))}")

    def say(self, *lines: object) -> None:
        print(*lines, sep="\n", file=self.log, flush=True)

    def output(self, *command: str | Path) -> str | None:
        """What the command prints, or None if it fails."""
        done = self._start(command, cwd=ROOT, capture_output=True, text=True, errors="replace")
        return None if done.returncode else str(done.stdout).strip()

    def _start(
        self, command: tuple[str | Path, ...], **options: Any
    ) -> subprocess.CompletedProcess[str]:
        # Windows would look for the program on our own PATH, not on the child's.
        program = self.find(str(command[0])) or command[0]
        try:
            return subprocess.run([program, *command[1:]], env=self.variables, **options)
        except OSError as error:
            raise StepFailed(f"Can't start {command[0]}: {error.strerror}.") from error


def announce(title: str, log: IO[str] | None = None) -> None:
    print(f"\n== {title}", file=log, flush=True)
