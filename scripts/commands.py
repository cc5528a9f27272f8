"""The commands of `run.py`. A command's docstring is its help."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from tempfile import TemporaryFile

from scripts.checks import PYTHON_CHECKS, R_CHECKS, Check, missing_for_r
from scripts.environments import conda_environment, conda_tool, python_environment
from scripts.shell import BUILD, PIP, ROOT, Shell, StepFailed, announce, in_ci


def demo() -> None:
    """analyse NHEFS: print the summary and write the plot"""
    shell = python_environment("data")
    announce("Analysing NHEFS")
    shell.run("python", "examples/nhefs.py", BUILD / "nhefs.png")


def _fullest_environment(extras: str) -> tuple[Shell, str | None]:
    """An environment with R if one can be had, and otherwise the reason why not."""
    if tool := conda_tool():
        return conda_environment(tool, extras), None
    shell = python_environment(extras)
    if (lack := missing_for_r(shell)) is None:
        shell.run(*PIP, "install", "--quiet", "rpy2", "uv")
    return shell, lack


def _passes(name: str, check: Check, shell: Shell) -> bool:
    announce(name, shell.log)
    start, outcome = time.monotonic(), "passed"
    try:
        check(shell)
    except StepFailed as failure:
        shell.say(failure)
        outcome = "FAILED"
    shell.say(f"{name}: {outcome} in {time.monotonic() - start:.0f} s")
    return outcome == "passed"


def _failures(checks: dict[str, Check], shell: Shell) -> list[str]:
    return [name for name, check in checks.items() if not _passes(name, check, shell)]


def failures_side_by_side(
    first: dict[str, Check], second: dict[str, Check], shell: Shell
) -> list[str]:
    """Most checks leave a core idle, so two lists run at once. The second's output comes last."""
    with TemporaryFile("a+", encoding="utf-8", errors="replace") as log:
        with ThreadPoolExecutor() as pool:
            others = pool.submit(_failures, second, replace(shell, log=log))
            failed = _failures(first, shell) + others.result()
        log.seek(0)
        shell.say(log.read())
    return failed


def test() -> None:
    """run the linters and the tests, for Python and R"""
    shell, lack = _fullest_environment("test,lint")
    shell = shell.setting(RETICULATE_PYTHON=str(shell.find("python")))  # so that R fetches none
    r_checks = {} if lack else R_CHECKS
    failed = failures_side_by_side(PYTHON_CHECKS, r_checks, shell)
    if lack:
        print(
            f"\nLeft out: {'; '.join(R_CHECKS)}.\n{lack}, and there is no conda tool. Install "
            "micromamba, mamba or conda and run this again: it then sets up its own R in .conda."
        )
        if in_ci():
            failed.append("CI may leave nothing out")
    if failed:
        raise StepFailed(f"Failed: {'; '.join(failed)}.")
    print(f"\nPassed: {'; '.join(PYTHON_CHECKS | r_checks)}.")


def _build_site(*options: str) -> None:
    shell, lack = _fullest_environment("test,docs")
    if lack and in_ci():
        raise StepFailed(f"CI may leave nothing out, and {lack}.")
    announce("Running the tutorials and examples, and building the site")
    shell.run("python", "-m", "scripts.manual", "python", *([] if lack else ["r"]), *options)
    if lack:
        print(f"\n{lack}, and there is no conda tool, so the R pages are shown as committed.")
    print(f"\nThe site is in {ROOT / 'site' / 'index.html'}")


def docs() -> None:
    """run the tutorials and examples, and build the site"""
    _build_site()


def docs_update() -> None:
    """as docs, and rewrite the committed tutorials and reference"""
    _build_site("--update")


COMMANDS: dict[str, Callable[[], None]] = {
    "demo": demo,
    "test": test,
    "docs": docs,
    "docs-update": docs_update,
}
