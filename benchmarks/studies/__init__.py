"""From the repository root, run all with `python -m benchmarks.studies`, or one by its module."""
