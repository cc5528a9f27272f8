from sharpbounds.data.outcomes import check_outcome as check_outcome  # FORWARD
