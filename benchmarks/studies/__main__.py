"""Run every study of accuracy in turn. Each resumes where it stopped; none is of speed."""

import subprocess
import sys
import time

from benchmarks.study import ROOT, options

# Those behind the README come first, and those of the paper's methods last.
STUDIES = (
    *("coverage", "confounding", "slopes", "effects", "levels", "ratios", "findings", "field"),
    *("horizons", "weights", "series", "dependence", "mixtures", "twins", "seeds"),
    *("slope_against_double_ml", "as_they_come", "search_rules", "paper_bias", "reproduce_paper"),
)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=STUDIES)
    arguments = parser.parse_args()
    passed_on = [f"--jobs={arguments.jobs}", f"--runs={arguments.runs.resolve()}"]
    if arguments.no_run:
        passed_on.append("--no-run")
    if arguments.publish:
        passed_on.append("--publish")

    failed = []
    for study in arguments.studies:
        start = time.monotonic()
        command = [sys.executable, "-m", f"benchmarks.studies.{study}", *passed_on]
        if subprocess.run(command, cwd=ROOT, check=False).returncode:
            failed.append(study)
        print(f"\n# {study} took {time.monotonic() - start:.0f} s", flush=True)
    if failed:
        sys.exit(f"These studies failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
