import math
import re
import xml.etree.ElementTree as ET
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.rooms import ROOT
from vlc_localization import load_site
from vlc_localization.formats.gazebo import MAX_BOXES, write_world
from vlc_localization.formats.sites.occupancy_map import read_floor_plan
from vlc_localization.formats.sites.site_file import SiteFile
from vlc_localization.model.building.floor_plan import FREE, OCCUPIED, FloorPlan


def numbers(element, path="pose"):
    return np.array(element.findtext(path).split(), float)


def walls_at(world, places):
    """How many of a world's walls hold each of places (N, 2)."""
    shell = world.find(".//link[@name='shell']")
    x, y, _, _, _, yaw = numbers(shell)
    turned = (places @ [1, 1j] - complex(x, y)) * np.exp(-1j * yaw)
    local = np.column_stack([turned.real, turned.imag])
    return sum(
        (np.abs(local - numbers(wall)[:2]) < numbers(wall, ".//size")[:2] / 2).all(axis=1)
        for wall in shell.findall("collision")[1:]
    )


@pytest.mark.parametrize(("side", "is_exact"), [(40, True), (300, False)])
def test_the_walls_tile_a_ragged_plan_that_lies_askew(tmp_path, side, is_exact):
    random = np.random.default_rng(side)
    cells = np.where(random.random((side + 7, side)) < 0.1, OCCUPIED, FREE).astype(np.int8)
    plan, site = FloorPlan(cells, 0.05, (-3.0, 2.0, 0.6)), load_site("downlights")
    cell = write_world(tmp_path / "a.sdf", replace(site, floor_plan=plan), plan, (0, 0, 0), False)
    world, places = ET.parse(tmp_path / "a.sdf"), plan.in_map(random.uniform(0, side, (2000, 2)))
    drawn, wanted = walls_at(world, places), plan.at(places) == OCCUPIED
    assert (cell == 0.05) == is_exact == (drawn == wanted).all()
    assert (drawn >= wanted).all() and drawn.max() == 1
    assert len(world.findall(".//link[@name='shell']/collision")) <= MAX_BOXES + 1


def test_each_led_is_drawn_where_it_hangs_and_as_it_points(cli):
    cli("world", "paper_room", "-o", "room.sdf")
    leds, world = load_site("paper_room").leds, ET.parse("room.sdf")
    poses = np.array([numbers(world.find(f".//visual[@name='led_{n}']")) for n in leds.ids])
    axes = Rotation.from_euler("xyz", poses[:, 3:]).apply([0, 0, 1])
    np.testing.assert_allclose([poses[:, :3], axes], [leds.position, leds.direction], atol=1e-5)


def test_the_robot_starts_clear_of_the_walls(cli):
    cli("world", "rooms", "-o", "rooms.sdf")
    world, angles = ET.parse("rooms.sdf"), np.linspace(0, math.tau, 50)
    start = numbers(world.find(".//model[@name='robot']"))
    outline = start[:2] + 0.27 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert start[2] == 0 and not walls_at(world, outline).any()
    said = cli("world", "rooms", "-o", "no.sdf", "--start", 7.5, 5.1, 0, status=2).err
    assert "beside a wall" in said and not Path("no.sdf").exists()
    cli("world", "rooms", "-o", "yes.sdf", "--start", *said.split()[-2:], -1.5)


def test_nav2s_map_is_the_floor_plan_or_else_the_bounds(cli):
    cli("world", "rooms", "-o", "map.yaml")
    plan, ours = (
        read_floor_plan(Path("map.yaml")),
        SiteFile("rooms", with_light=False).site.floor_plan,
    )
    assert np.array_equal(plan.cells, ours.cells) and plan.origin == ours.origin
    cli("world", "downlights", "-o", "map.yaml")
    places = np.array([[0.01, 0.01], [7.99, 5.99], [-0.01, 3], [4, 6.01]])
    assert read_floor_plan(Path("map.yaml")).at(places).tolist() == [FREE, FREE, OCCUPIED, OCCUPIED]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.png"], "name an .sdf"),
        (["a.yaml", "--shadows"], "for a Gazebo"),
        (["no/a.sdf"], "folder"),
    ],
)
def test_a_wrong_output_is_refused(cli, arguments, message):
    assert message in cli("world", "downlights", "-o", *arguments, status=2).err
    assert not list(Path().iterdir())


def test_a_map_does_not_replace_a_site(cli):
    for name in "site.yaml", "other.yaml":
        Path(name).write_text(text := (ROOT / "config/downlights.yaml").read_text())
        cli("world", "site.yaml", "-o", name, status=2)
        assert Path(name).read_text() == text


def test_the_snippet_in_the_docs_is_that_of_the_world(cli):
    cli("world", "downlights", "-o", "room.sdf", "--shadows")
    world = ET.canonicalize(from_file="room.sdf", strip_text=True)
    (snippet,) = re.findall(r"```xml\n(.*?)```", (ROOT / "docs/gazebo.md").read_text(), re.DOTALL)
    assert ET.canonicalize(snippet, strip_text=True) in world
