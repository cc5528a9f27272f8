from sharpbounds.data.absorbing import AbsorbedTerm as AbsorbedTerm  # FORWARD
from sharpbounds.data.absorbing import merged as merged  # FORWARD
from sharpbounds.data.absorbing import of_new_rows as of_new_rows  # FORWARD
