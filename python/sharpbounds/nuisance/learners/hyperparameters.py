"""The architectures and training settings of the built-in networks."""

from dataclasses import dataclass, replace

_SMALL_ROWS = 5000


@dataclass(frozen=True)
class Hyperparameters:
    widths: tuple[int, ...] = (32, 32)
    components: int = 3
    members: int = 3
    leak: float | None = None  # the negative slope of a leaky ReLU, or None for SiLU
    dropout: float = 0.0
    on_ridge: bool = True  # whether the network learns what a ridge regression leaves
    rate: float = 0.01
    decay: float = 0.1
    averaging: float = 0.15  # the step of the running average of the weights
    batch: int = 128
    steps_per_check: int = 10
    patience: int = 4  # checks without gain before a network freezes
    most_steps: int = 3000

    def sized(self, n: int) -> "Hyperparameters":
        """Large tables need a closer fit, since their standard errors are small."""
        if n < _SMALL_ROWS:
            return self
        widths = tuple(max(width, 32) for width in self.widths) if self.on_ridge else self.widths
        if n < 50_000:
            return replace(self, widths=widths, batch=512)
        return replace(
            self,
            widths=widths,
            batch=1024,
            steps_per_check=40,
            patience=max(self.patience, 6),
            most_steps=6000,
            decay=self.decay / 10,
            averaging=max(self.averaging / 5, 0.03),
        )


NETWORK = Hyperparameters()
# Few rows allow only a rough fit, which a few long steps reach as well as many short ones.
SMALL_NETWORK = Hyperparameters(
    widths=(16, 16), rate=0.04, averaging=0.2, batch=160, steps_per_check=5, patience=3
)
PAPER_NETWORK = Hyperparameters(
    widths=(32, 32, 64, 64),
    components=5,
    members=1,
    leak=0.04,
    dropout=0.04,
    on_ridge=False,
    rate=0.001,
    decay=0.0,
    averaging=1.0,
    patience=5,
)
NETWORKS = ("network", "paper_network")


def default_for(learner: str, n: int, *, is_dose: bool) -> Hyperparameters:
    if learner == "paper_network":
        return PAPER_NETWORK
    config = SMALL_NETWORK if n < _SMALL_ROWS else NETWORK
    # Noise in the density is noise in the row weights, the main way that the seed moves an answer.
    return replace(config, members=4) if is_dose else config
