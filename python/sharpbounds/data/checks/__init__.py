"""What the outcome, the dose and the covariates must be for an effect to be estimable."""
