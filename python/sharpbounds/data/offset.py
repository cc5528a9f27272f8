from sharpbounds.data.outcomes import as_rates as as_rates  # FORWARD
from sharpbounds.data.outcomes import given_outcome as given_outcome  # FORWARD
