"""The commands, in a building with walls."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from buildings import two_rooms, write_surveyed

from vlc_localization import crlb, load_site
from vlc_localization.formats.sites.occupancy_map import write_floor_plan
from vlc_localization.model.building.floor_plan import FREE, OCCUPIED
from vlc_localization.planning.coverage import Grid

LAMPS = "id,x,y,z\n" + "".join(f"{x}{y},{x},{y},2.7\n" for x in (1, 3, 5, 7) for y in (2, 4))
SITE = ("site", "lamps.csv", "--height", 0.2, "--floor-plan", "map.yaml", "-o")


@pytest.fixture
def inputs(cli):
    Path("lamps.csv").write_text(LAMPS)
    write_floor_plan(Path("map.yaml"), two_rooms())


def test_site_keeps_the_floor_plan_and_takes_its_bounds_from_it(cli, inputs):
    Path("lamps.csv").write_text(LAMPS + "9,4,1,2.7\n")
    assert "LED 9 is over a wall" in cli(*SITE, "site.yaml").err
    for name in ("map.yaml", "map.pgm"):
        Path(name).unlink()
    site = load_site("site.yaml")
    np.testing.assert_array_equal(site.floor_plan.cells, two_rooms().cells)
    assert site.bounds[:, :2].tolist() == [[0, 0], [8, 6]] and site.leds.building is not None
    assert "floor plan: 8.4 x 6.4 m" in cli("check", "site.yaml").out


@pytest.mark.parametrize(
    "wrong",
    [
        {"origin": (-20.0, -3.0, 0.0)},
        {"origin": (0.0, 0.0, 2.0)},
        {"resolution": 0.01},
        {"cells": OCCUPIED - two_rooms().cells},
    ],
    ids=["shifted", "turned", "shrunk", "negated"],
)
def test_a_floor_plan_in_another_frame_is_refused(cli, inputs, wrong):
    write_floor_plan(Path("map.yaml"), replace(two_rooms(), **wrong))
    assert "Give the lamps in the map's frame" in cli(*SITE, "site.yaml", status=2).err
    assert not list(Path().glob("site*"))


def test_no_output_replaces_the_map_or_its_image(cli, inputs):
    assert "is an input too" in cli(*SITE, "map.yaml", status=2).err
    assert "is an input too" in cli(*SITE, "site.yaml", "--plot", "map.pgm", status=2).err


def test_coverage_counts_the_free_floor_by_the_same_channel(cli):
    site = load_site(write_surveyed(Path("site.yaml")))
    points = Grid.over(site.bounds, 0.25).points()
    bounds = crlb(site, points[site.floor_plan.at(points) == FREE])
    assert bounds.size < points[..., 0].size
    limit = round(float(np.median(bounds)), 4)
    printed = cli("coverage", "site.yaml", "--step", 0.25, "--limits", limit, "--json")
    shares = {
        key: list(each.values()) for key, each in json.loads(printed.out).items() if "cov" in key
    }
    assert shares["coverage"] == [pytest.approx(np.mean(bounds <= limit))]
    assert shares["coverage_with_no_doubt"] >= shares["coverage"]
    in_wall = ("--region", 3.95, 0.5, 4.05, 1.5)
    assert "free floor" in cli("coverage", "site.yaml", *in_wall, status=2).err
