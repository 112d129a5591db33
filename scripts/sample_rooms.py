"""Draws the floor plan of the sample site `rooms`, and writes its companion. Run under scripts/env.

The companion holds no light, which keeps it small: that is worked out when the site is loaded.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from vlc_localization.formats.sites.site_file import SiteFile
from vlc_localization.model.building.floor_plan import FREE, OCCUPIED, UNKNOWN, FloorPlan

SITE = Path(__file__).resolve().parent.parent / "config" / "rooms.yaml"
CELL, CORNER, SIZE = 0.05, -0.5, (14.0, 9.0)
# From x, y to x, y, in metres. Each is drawn over those before it.
RECTANGLES = (
    (OCCUPIED, (-0.2, -0.2, 13.2, 8.2)),
    (FREE, (0.0, 0.0, 13.0, 2.6)),  # the hall
    (FREE, (0.0, 2.8, 3.9, 8.0)),  # the rooms
    (FREE, (4.1, 2.8, 8.9, 8.0)),
    (FREE, (9.1, 2.8, 13.0, 8.0)),
    (FREE, (1.3, 2.6, 2.7, 2.8)),  # their doors to the hall
    (FREE, (4.4, 2.6, 5.8, 2.8)),
    (FREE, (11.3, 2.6, 12.7, 2.8)),
    (FREE, (8.9, 5.6, 9.1, 7.0)),  # a door between two rooms
    (OCCUPIED, (7.3, 4.9, 7.7, 5.3)),  # a pillar
)


def floor_plan() -> FloorPlan:
    cells = np.full([round(side / CELL) for side in SIZE[::-1]], UNKNOWN, np.int8)
    for kind, corners in RECTANGLES:
        left, bottom, right, top = (round((each - CORNER) / CELL) for each in corners)
        cells[bottom:top, left:right] = kind
    return FloorPlan(cells, CELL, (CORNER, CORNER, 0.0))


if __name__ == "__main__":
    file = SiteFile(SITE)
    site = replace(file.site, leds=file.site.leds.bare, floor_plan=floor_plan())
    file.write_changed(SITE, {}, "", site)
