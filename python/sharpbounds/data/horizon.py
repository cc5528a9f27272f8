from sharpbounds.data.outcomes import at_horizon as at_horizon  # FORWARD
from sharpbounds.data.outcomes import horizon_caution as horizon_caution  # FORWARD
from sharpbounds.data.outcomes import require_events as require_events  # FORWARD
from sharpbounds.data.outcomes import require_reach as require_reach  # FORWARD
