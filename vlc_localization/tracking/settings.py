"""What a user can set on the tracker."""

from dataclasses import dataclass

from ..model.options import Settings, option


@dataclass(frozen=True)
class TrackerSettings(Settings):
    """The `tracker.*` parameters."""

    odometry_noise: float = option(
        1.0, "Multiplies the range of odometry noise that the tracker chooses from.", 0.01, 100.0
    )
    max_speed: float = option(
        2.0, "Top speed, m/s: bounds motion without odometry, and exposes its jumps.", 0.01, 100.0
    )
