"""For each sign of strain: its threshold, and the sigma that each unit beyond it adds.

That sigma has three parts: one outright, one for each metre of the filter's own sigma,
and one for each metre to a second hypothesis.
`python -m benchmarks.scoreboard.fit` wrote this file, from 697 drives.
"""

POSITION_WEIGHTS: dict[str, tuple[float, ...]] = {  # m
    "common_gain, 0 s": (0.0073, 0.0, 1.9, 10.0),
    "gain_drift, 0 s": (0.032, 0.45, 0.0, 0.0),
    "excluded_light, 0.3 s": (0.0, 0.0, 1.5, 0.0),
    "lamps_too_bright, 1 s": (0.25, 0.0, 4.1, 0.0),
    "lamps_too_bright, 8 s": (0.67, 0.0, 4.9, 0.0),
    "errors_under_a_row, 0 s": (0.0001, 1.7, 0.0, 0.0),
    "fix_disagrees, 0.3 s": (0.067, 0.26, 0.0, 0.0),
    "second_place, 5 s": (0.0044, 1.2, 0.0, 0.0),
    "unconfirmed_jump, 0 s": (0.048, 0.48, 0.0, 0.0),
    "revised_lag_and_mount, 2 s": (0.016, 0.4, 12.0, 0.0),
}

HEADING_WEIGHTS: dict[str, tuple[float, ...]] = {  # rad
    "common_gain, 0 s": (0.0073, 0.0, 0.0, 2.1),
    "gain_drift, 0 s": (0.055, 0.11, 0.0, 0.0),
    "excluded_light, 1.5 s": (0.0, 0.0, 0.0, 1.4),
    "errors_under_a_row, 0 s": (0.0036, 0.64, 0.0, 0.97),
    "revised_lag_and_mount, 2 s": (0.015, 0.0, 11.0, 0.0),
}
