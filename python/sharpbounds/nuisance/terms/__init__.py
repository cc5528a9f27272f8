"""The search for bends, steps, cycles and products that a linear model would miss."""
