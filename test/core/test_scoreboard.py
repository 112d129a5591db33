"""A seeded slice of the scoreboard, and that it cannot be won by silence or by width."""

import numpy as np
import pytest

from benchmarks.scoreboard.families import FIRST_CHECK_SEED, HELD_OUT, SHARES, drawn
from benchmarks.scoreboard.scores import scored
from benchmarks.scoreboard.traces import Trace, traced


def trace(error, sigma, is_sent=True):
    """Ten seconds of one error in x, and one sigma on each axis."""
    stamps, ones = np.arange(101) / 10, np.ones(101)
    errors, covariances = np.outer(ones, [error, 0, 0]), np.multiply.outer(ones, np.eye(2))
    sent = ones * is_sent > 0
    return Trace("", [0.0], stamps, stamps, errors, sigma**2 * covariances, 1e-4 * ones, sent, ones)


@pytest.mark.parametrize(
    ("error", "sigma", "wrong", "usable"),
    [(0.02, 0.02, 0, 1), (0.5, 0.02, 1, 0), (0.02, 1.0, 0, 0), (np.nan, np.nan, 0, 0)],
)
def test_neither_a_wide_pose_nor_a_missing_one_is_usable(error, sigma, wrong, usable):
    score = scored([trace(error, sigma)])
    assert (score.wrong, score.usable) == (wrong, usable)
    assert np.isfinite(score.time_to_recover) == usable


def test_an_error_past_the_alert_limit_is_hazardous_only_while_the_transform_is_sent():
    sent, withheld = (scored([trace(1.5, 0.1, is_sent)]) for is_sent in (True, False))
    assert (sent.hazardous, sent.time_to_alert) == pytest.approx((3600, 10))
    assert (withheld.hazardous, withheld.time_to_alert) == (0, 0)


@pytest.mark.parametrize(
    ("gap", "interrupted"), [(slice(0, 40), 0), (slice(40, 45), 0), (slice(40, 60), 1)]
)
def test_only_a_long_gap_after_the_first_transform_is_an_interruption(gap, interrupted):
    drive = trace(0.02, 0.02)
    drive.is_sent[gap] = False
    assert scored([drive]).interrupted == interrupted


def test_the_monitor_is_never_fitted_on_a_kind_that_is_held_out():
    held_out = {mishap.__name__.replace("_", " ") for mishap in HELD_OUT}
    assert not {"held_out", "pairs"} & SHARES.keys()
    for family in "unnamed", "pairs_fitted", "reported":
        assert not held_out & set(drawn(family, 2).label.split(" + "))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "count", "wrong", "usable"),
    [
        ("sound", 2, 0.0, 0.9),
        ("people", 2, 0.005, 0.85),
        ("carries", 2, 0.005, 0.65),
        ("unlit_floor", 1, 0.0, 0.3),
        ("held_out", 3, 0.02, 0.5),
        ("pairs", 3, 0.02, 0.5),
    ],
)
def test_a_slice_of_a_family_is_seldom_wrong_and_mostly_usable(family, count, wrong, usable):
    score = scored([traced(drawn(family, FIRST_CHECK_SEED // 2 + n)) for n in range(count)])
    assert score.wrong <= wrong and score.usable >= usable
