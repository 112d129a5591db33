"""How each way of localizing fared on one drive."""

import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vlc_localization.model.types import Array

from .errors import PoseErrors


class Outcome(NamedTuple):
    errors: dict[str, PoseErrors]  # by the way's name
    carries: list[float]  # their stamps
    patience: float  # s after a carry, in which a way must recover
    rescues: Sequence[float]  # the stamps of the supervisor's poses
    site: Path

    def save(self, path: Path) -> None:
        path.write_bytes(pickle.dumps(self))

    @staticmethod
    def load(path: Path) -> "Outcome":
        return pickle.loads(path.read_bytes())

    def on_errands(self, label: str) -> PoseErrors:
        return self.errors[label].between(0.0, self.carries[0] - 1.0)

    def after_carries(self, label: str) -> list[PoseErrors]:
        return [self.errors[label].between(at, at + self.patience) for at in self.carries]

    def recoveries(self, label: str) -> Array:
        """The seconds after each carry; infinite if it did not recover."""
        return np.array([x.recovered_at() for x in self.after_carries(label)]) - self.carries

    def summary(self, label: str) -> str:
        errands, recoveries = self.on_errands(label), self.recoveries(label)
        median, high = 100 * np.nanquantile(errands.metres, [0.5, 0.95])
        missing = errands.is_missing.mean()
        wrong = (~errands.is_right).mean() - missing
        hazardous = sum(x.seconds(x.is_hazardous) for x in self.after_carries(label))
        times = ", ".join(f"{seconds:.1f}" for seconds in recoveries)
        return (
            f"errands: {median:.1f} / {high:.1f} cm, wrong {wrong:.1%}, no pose {missing:.1%}; "
            f"carries: right after {times} s, and past the alert limits for {hazardous:.0f} s"
        )
