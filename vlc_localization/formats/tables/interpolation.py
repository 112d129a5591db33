"""A pose at a stamp, from the samples around it."""

import math
from collections.abc import Sequence

Sample = tuple[float, Sequence[float]]  # a stamp, and a pose that ends with its yaw


def pose_at(
    stamp: float, before: Sample | None, after: Sample | None, longest_gap: float, hold: float
) -> list[float] | None:
    """Interpolated over a gap of up to `longest_gap` s; else a sample that is within `hold` s."""
    if before and after and before[0] < stamp < after[0] <= before[0] + longest_gap:
        share = (stamp - before[0]) / (after[0] - before[0])
        steps = [end - start for start, end in zip(before[1], after[1], strict=True)]
        steps[-1] = math.remainder(steps[-1], math.tau)
        return [start + share * step for start, step in zip(before[1], steps, strict=True)]
    near = [each for each in (before, after) if each and abs(each[0] - stamp) <= hold]
    return list(min(near, key=lambda each: abs(each[0] - stamp))[1]) if near else None
