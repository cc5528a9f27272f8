"""Kernel smoothing in the dose: the windows, the bandwidth and the local regression."""
