from sharpbounds.data.vectors import interquartile_range as interquartile_range  # FORWARD
