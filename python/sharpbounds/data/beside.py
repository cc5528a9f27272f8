from sharpbounds.data.design_columns import DesignColumns as Beside  # noqa: F401  # FORWARD
from sharpbounds.data.design_columns import refusal_of_several as refusal_of_several  # FORWARD
