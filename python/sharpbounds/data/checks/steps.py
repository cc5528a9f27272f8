from sharpbounds.data.doses import below_zero as below_zero  # FORWARD
