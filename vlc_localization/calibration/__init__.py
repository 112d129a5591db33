"""Fitting a site to a log, and scoring.

Every fit is the one least-squares problem of `problem/`. `calibrate` holds its path to the truth;
`no_truth`, `mapping/` and `smoothing` free the path, through `path_fit`. The lamps are in the open
(`selection`) or among walls (`building/`). `held_out` tries each fitted site with the product's own
estimator, and `verdict` says whether it may be written.
"""
