from sharpbounds.data.outcomes import Limits as Limits  # FORWARD
from sharpbounds.data.outcomes import outcome_limits as outcome_limits  # FORWARD
from sharpbounds.data.outcomes import read_limits as read_limits  # FORWARD
