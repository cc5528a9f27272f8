"""The learners, which turn rows into distributions. Only these import torch."""
