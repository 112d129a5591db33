"""The last step for any pose that goes out: what the map itself says of it."""

from dataclasses import replace

import numpy as np

from .frame import Fix
from .site import Site


def on_the_map(site: Site, fix: Fix) -> Fix:
    """Out of any wall, with a covariance that reaches back there and holds the map's own doubt."""
    if fix.position is None or fix.covariance is None:
        return fix
    free = site.floor_plan.nearest_free(fix.position) if site.floor_plan else fix.position
    if free is fix.position and not (site.region.place_sigma or site.region.scale_sigma):
        return fix
    added = np.outer(free - fix.position, free - fix.position) + site.map_covariance(free)
    whole = None if fix.pose_covariance is None else fix.pose_covariance + np.pad(added, (0, 1))
    return replace(fix, position=free, covariance=fix.covariance + added, pose_covariance=whole)
