"""A log's poses may be estimates, such as AMCL's, which state a sigma and are sometimes lost."""

from array import array
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import ndimage

from ..model.frame import Record
from ..model.types import Array

_GOOD_SIGMA = 0.1  # m; a particle filter states about this much when it is well localized
_MIN_WEIGHT = 0.15
_MAX_STRETCHES = 5


def pose_weights(sigmas: Array) -> Array:
    """What each pose (N,) counts for, from 1 down to 0 for one that is left out. NaN is no pose.

    Only a rise over the log's usual sigma counts, since many publishers state a constant one.
    """
    is_posed = ~np.isnan(sigmas)
    if not is_posed.any():
        return np.zeros(len(sigmas))
    usual = max(float(np.quantile(sigmas[is_posed], 0.25)), _GOOD_SIGMA)
    weights = (usual / np.fmax(sigmas, usual)) ** 2
    return weights * (is_posed & (weights >= _MIN_WEIGHT))


class LoggedPoses:
    """Notes the poses of the records that pass through it, for the report."""

    def __init__(self) -> None:
        self._first: float | None = None
        self._rows = {False: array("d"), True: array("d")}  # stamp and sigma, by `truth_from_tf`

    def noting(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            self._first = record.frame.stamp if self._first is None else self._first
            if record.truth:
                row = record.frame.stamp - self._first, record.truth_sigma
                self._rows[record.truth_from_tf].extend(row)
            yield record

    @property
    def are_from_tf(self) -> bool:
        return bool(self._rows[True]) and not self._rows[False]

    def warnings(self) -> Iterator[str]:
        """Of the longest stretches that were left out."""
        seconds, sigmas = np.reshape(self._rows[self.are_from_tf], (-1, 2)).T
        labels = ndimage.label(pose_weights(sigmas) == 0)[0] if len(sigmas) else None
        stretches = [] if labels is None else [rows for (rows,) in ndimage.find_objects(labels)]
        stretches.sort(key=lambda rows: rows.start - rows.stop)
        for rows in sorted(stretches[:_MAX_STRETCHES], key=lambda rows: rows.start):
            yield (
                f"From {seconds[rows][0]:.0f} to {seconds[rows][-1]:.0f} s in, the log's poses "
                f"state a sigma of up to {sigmas[rows].max():.2f} m, and were left out. If the "
                "robot passed there only then, drive there again"
            )
