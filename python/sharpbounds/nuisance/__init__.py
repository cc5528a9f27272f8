"""The nuisance models: the outcome's distribution and the propensity, cross-fitted."""
