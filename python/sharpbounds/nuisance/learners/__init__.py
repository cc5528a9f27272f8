"""The learners, which turn rows into distributions."""
