"""Going on from one site to another: by a load, by the lift, and across a restart."""

import math
from dataclasses import replace

import numpy as np
import pytest
from lift import OWN_IDS, SHUFFLED, Rider, write_floor, yaw_error

from vlc_localization import InputError, load_site
from vlc_localization.floors.files import SiteFiles
from vlc_localization.floors.handover import recalled
from vlc_localization.floors.switching import Floors
from vlc_localization.floors.tones import as_one_site
from vlc_localization.formats.sites.site_file import SiteFile
from vlc_localization.formats.sites.state_file import (
    Origin,
    read_state,
    site_digest,
    write_state,
)
from vlc_localization.model.health import Health
from vlc_localization.model.protection import AlertGate

BRIGHTER = {"led_defaults": {"power": 5.5, "lambertian_order": 1.5}}


@pytest.fixture
def ground(tmp_path):
    return write_floor(tmp_path / "ground.yaml")


def setups_of(*paths):
    return {path.stem: SiteFile(path).setup for path in paths}


def floors_of(*paths, health=None):
    return Floors(setups_of(*paths), paths[0].stem, health or Health(), tracking=True)


def poses(floors, records):
    return [floors.process_live(record)[1] for record in records]


def assert_right(pose, truth, metres=0.15):
    assert math.dist(pose.position[:2], truth[:2]) < metres and yaw_error(pose.yaw, truth) < 0.1


def turn_scale(floors):
    return floors.tracker.memory().errors["turn scale"][0][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"ids": SHUFFLED},
        {"ids": OWN_IDS},
        {"ids": SHUFFLED, "shift": 1.2},
        {"ids": SHUFFLED, "shift": 20.0},
        {"ids": SHUFFLED, "shift": 1.0, "frame_id": "level_1"},
    ],
    ids=["shuffled", "own ids", "a near origin", "a far origin", "another frame"],
)
def test_after_a_ride_the_heading_holds_before_the_robot_has_moved(tmp_path, ground, keys):
    upstairs, health = write_floor(tmp_path / "upstairs.yaml", **keys), Health()
    floors, rider = floors_of(ground, upstairs, health=health), Rider(ground, turn_scale=1.1)
    poses(floors, rider.drive(10) + rider.ride(upstairs))
    learnt = turn_scale(floors)
    at_rest = poses(floors, [rider.step(moving=False) for _ in range(10)])
    assert floors.name == "upstairs" and AlertGate().update(at_rest[-1])
    assert_right(at_rest[-1], rider.truth)
    assert learnt < -0.03 and turn_scale(floors) == pytest.approx(learnt, abs=0.01)
    assert_right(poses(floors, rider.drive(2))[-1], rider.truth)
    assert not health.take_complaints()


def test_the_heading_outlasts_a_doorway_in_which_the_light_fits_no_place(tmp_path, ground):
    upstairs = write_floor(tmp_path / "upstairs.yaml", SHUFFLED)
    floors, rider = floors_of(ground, upstairs), Rider(ground)
    poses(floors, rider.drive(6))
    for count, record in enumerate(rider.drive(0.42), 1):
        x, y, _, yaw = record.truth
        ahead = (floors.site.leds.position[:, :2] - [x, y]) @ [math.cos(yaw), math.sin(yaw)]
        fade = (1 - count / 6 * (1.5 - ahead.clip(-2, 2) / 2)).clip(0, 1)  # those behind go first
        floors.process_live(
            replace(record, frame=replace(record.frame, rss=fade * record.frame.rss))
        )
    poses(floors, rider.ride(upstairs))
    assert_right(poses(floors, [rider.step(moving=False) for _ in range(10)])[-1], rider.truth)


def test_the_heading_outlasts_a_lift_with_no_darkness(tmp_path, ground):
    upstairs = write_floor(tmp_path / "upstairs.yaml", SHUFFLED)
    floors, rider = floors_of(ground, upstairs), Rider(ground)
    poses(floors, rider.drive(6))
    rider.arrive(upstairs)
    records = rider.drive(3)
    for record, pose in zip(records, poses(floors, records), strict=True):
        if pose.position is not None:
            assert_right(pose, record.truth, metres=0.3)
    assert floors.name == "upstairs" and AlertGate().update(pose)


def test_floors_alike_give_no_fix_and_no_pose_until_told(tmp_path, ground):
    twin = write_floor(tmp_path / "twin.yaml")
    floors, rider = floors_of(ground, twin), Rider(twin)
    for record in rider.drive(6):
        assert all(each.position is None for each in floors.process_live(record))
    assert floors.coast(record.frame.stamp, record.odometry).position is None
    floors.load(floors.setups, "twin")
    floors.choice.set_floor("twin")
    assert_right(poses(floors, [rider.step(moving=False) for _ in range(5)])[-1], rider.truth)


@pytest.mark.slow
@pytest.mark.parametrize("lit", [True, False], ids=["lit", "dark"])
@pytest.mark.parametrize("faults", [{}, {"dimmed_to": 0.5, "dimming": "half"}], ids=str)
def test_a_load_in_the_same_frame_moves_no_pose_and_keeps_it_fit_to_steer_by(
    tmp_path, ground, lit, faults
):
    new = write_floor(
        tmp_path / "new.yaml", **({"bounds_max": [9.0, 6.0, 2.0]} if faults else BRIGHTER)
    )
    kept, loaded, gate = floors_of(ground), floors_of(ground), AlertGate()
    rider = Rider(ground, turn_scale=1.1, **faults)
    before = rider.drive(12)
    poses(kept, before)
    assert gate.update(poses(loaded, before)[-1])
    loaded.load(setups_of(new), "new")
    after = [rider.step(lit) for _ in range(20 if lit else 5)]
    for old, pose in zip(poses(kept, after), poses(loaded, after), strict=True):
        assert math.dist(old.position, pose.position) < 0.05 and abs(old.yaw - pose.yaw) < 0.02
        assert gate.update(pose)


def test_a_load_in_another_frame_keeps_the_robots_errors_but_no_pose(tmp_path, ground):
    floors, rider = floors_of(ground), Rider(ground, turn_scale=1.2)
    poses(floors, rider.drive(10))
    learnt = turn_scale(floors)
    floors.load(setups_of(write_floor(tmp_path / "new.yaml", frame_id="yard")), "new")
    assert poses(floors, [rider.step(lit=False)])[0].position is None
    assert turn_scale(floors) == learnt < -0.05


def test_a_state_file_gives_another_site_what_still_holds(tmp_path, ground):
    floors, path, site = floors_of(ground), tmp_path / "state.json", load_site(ground)
    poses(floors, Rider(ground).drive(6))
    origin = Origin("map", site.receiver.mount_position, "ground", True)
    write_state(path, site_digest(site), memory := floors.tracker.memory(), origin)
    state = read_state(path)
    assert state.origin == origin and recalled(state, site) == memory

    brighter = recalled(state, load_site(write_floor(tmp_path / "new.yaml", **BRIGHTER)))
    assert brighter.pose[:5] == memory.pose[:5] and brighter[1:] == (memory.errors, {})
    elsewhere = recalled(state, load_site(write_floor(tmp_path / "new.yaml", frame_id="yard")))
    assert elsewhere == (None, memory.errors, {})
    remounted = replace(site, receiver=replace(site.receiver, mount_position=(0.3, 0.0, 0.2)))
    assert memory.errors.keys() - recalled(state, remounted).errors.keys() == {"mount"}


def test_the_robots_own_parameters_hold_on_every_site_and_the_files_do_not(tmp_path, ground):
    own = {"receiver.area": 2e-4, "method": "rrc", "map.led_defaults.power": 7.0}
    files = SiteFiles([ground], SiteFile(ground).parameters | own)
    write_floor(tmp_path / "upstairs.yaml", OWN_IDS, **BRIGHTER)
    write_floor(ground, SHUFFLED)
    setups = files.with_floors(files.read(files.first), ["upstairs.yaml", "./ground.yaml"])
    assert list(setups) == [str(ground), str(tmp_path / "upstairs.yaml")]
    assert [each.site.leds.power[0] for each in setups.values()] == [7.0, 5.5]
    assert {(each.method, each.site.receiver.area) for each in setups.values()} == {("rrc", 2e-4)}
    assert setups[files.first].site.vaps["a1"].led_ids == (SHUFFLED[0],)


@pytest.mark.parametrize(
    "name", ["", "nowhere.yaml", ".", "~nobody_here/a.yaml", "a" * 5000], ids=len
)
def test_a_floor_that_cannot_be_read_is_refused(ground, name):
    files = SiteFiles([ground], SiteFile(ground).parameters)
    with pytest.raises(InputError, match="floors"):
        files.with_floors(files.read(files.first), [name])


def toned(path, ids, tones):
    site = load_site(write_floor(path, ids))
    return replace(site, leds=replace(site.leds, tone_hz=tones))


def test_a_receiver_gets_every_floors_tones_unless_they_clash(tmp_path):
    path, tones = tmp_path / "floor.yaml", 3000.0 + 100 * np.arange(24)
    sites = {
        "a": toned(path, np.sort(SHUFFLED), tones[:12]),
        "b": toned(path, SHUFFLED, tones[:12]),
    }
    heard = as_one_site(sites | {"c": toned(path, OWN_IDS, tones[12:])})
    wanted = zip([*sorted(SHUFFLED), *OWN_IDS], tones, strict=True)
    assert set(zip(heard.codes, heard.leds.tone_hz, strict=True)) == set(wanted)
    for ids, clashing in (OWN_IDS, tones[:12]), (SHUFFLED, tones[12:]), (OWN_IDS, np.nan * OWN_IDS):
        with pytest.raises(InputError, match="cellar"):
            as_one_site(sites | {"cellar": toned(path, ids, clashing)})
