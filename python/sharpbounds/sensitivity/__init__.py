"""Sensitivity models: what a hidden confounder may do. A file each."""
