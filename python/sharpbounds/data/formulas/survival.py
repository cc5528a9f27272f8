from sharpbounds.data.formulas.parser import refusal_of_surv as refusal_of_surv  # FORWARD
