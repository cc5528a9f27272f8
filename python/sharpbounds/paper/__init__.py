"""The methods of Baitairian et al. (2024) and their baselines, apart from the default."""
