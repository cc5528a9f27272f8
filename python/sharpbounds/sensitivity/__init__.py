"""What a hidden confounder may do, by Γ or by two partial R²."""
