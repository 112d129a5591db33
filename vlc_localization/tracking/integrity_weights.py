"""For each sign of strain: its threshold, and the sigma that each unit beyond it adds.

That sigma has three parts: one outright, one for each metre of the filter's own sigma,
and one for each metre to a second hypothesis.
`python -m benchmarks.scoreboard.fit` wrote this file, from 848 drives.
"""

POSITION_WEIGHTS: dict[str, tuple[float, ...]] = {  # m
    "common_gain, 0 s": (0.0072, 0.0, 0.32, 13.0),
    "gain_drift, 0 s": (0.032, 0.44, 0.0, 0.0),
    "excluded_light, 0.3 s": (0.0, 0.0, 0.0, 5.9),
    "lamps_too_bright, 1 s": (0.68, 0.0, 3.2, 1.7),
    "lamps_too_bright, 8 s": (0.63, 0.0, 6.1, 0.0),
    "errors_under_a_row, 0 s": (0.0003, 0.66, 0.0, 0.0),
    "fix_disagrees, 0.3 s": (0.058, 0.46, 0.0, 0.0),
    "second_place, 5 s": (0.0048, 0.19, 0.0, 0.0),
    "unconfirmed_jump, 0 s": (0.02, 0.074, 3.7, 0.0),
    "unconfirmed_jump, 4 s": (0.0, 0.052, 1.0, 0.0),
    "revised_lag_and_mount, 2 s": (0.013, 0.33, 2.4, 2.4),
}

HEADING_WEIGHTS: dict[str, tuple[float, ...]] = {  # rad
    "common_gain, 0 s": (0.011, 0.0, 0.0, 0.84),
    "excluded_light, 0.3 s": (0.088, 0.0, 0.0, 2.5),
    "errors_under_a_row, 0 s": (0.0073, 0.68, 0.0, 0.0),
    "revised_lag_and_mount, 2 s": (0.013, 0.0, 1.9, 0.98),
}
