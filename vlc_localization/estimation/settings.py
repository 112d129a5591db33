"""What a user can set on the estimator."""

from dataclasses import dataclass

from ..model.options import Option, Settings, option
from ..model.types import InputError

METHODS = ("aoa", "weighted_aoa", "hybrid", "rrc", "auto")
METHOD = Option("auto", "How a frame becomes a fix.", str, choices=METHODS)


def checked_method(method: object) -> str:
    """The name of a method, or an InputError that lists them."""
    return METHOD.checked("method", method)


@dataclass(frozen=True)
class EstimatorSettings(Settings):
    """The `estimator.*` parameters."""

    max_sigma: float = option(
        3.0, "No fix if its standard deviation, over all axes, is above this, m.", 0.001, 5.0
    )
    unknown_gain: bool = option(False, "`auto`: also solve for a gain common to all LEDs.")
    step_size: float = option(0.2, "`hybrid`, `rrc`: the Newton-Raphson step η.", 0.01, 1.0)
    rrc_samples: int = option(500, "`rrc`: random points drawn.", 1, 100_000)
    rrc_kept: int = option(100, "`rrc`: best points kept.", 1, 100_000)
    rrc_clusters: int = option(4, "`rrc`: clusters, each a further start.", 0, 100)
    seed: int = option(0, "`rrc`: seed of its random points.", 0, 2**31 - 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.rrc_clusters <= self.rrc_kept <= self.rrc_samples:
            raise InputError(f"rrc_kept is {self.rrc_kept}; expected rrc_clusters to rrc_samples")
