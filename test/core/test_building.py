from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import halls
from benchmarks.judging import Errors
from benchmarks.rooms import ceiling, with_raster
from vlc_localization import Estimator, InputError, SimulationSettings, Tracker, simulate
from vlc_localization.model.building.floor_plan import FREE, OCCUPIED, UNKNOWN, FloorPlan
from vlc_localization.model.building.ordinary import with_ordinary_light
from vlc_localization.model.building.rasters import ADDED, MODEL_SIGMA, VISIBILITY, Building
from vlc_localization.model.channel import UP, Light
from vlc_localization.model.rotations import unit

SITE = halls.plan(3, 2)
RECEIVER = SITE.receiver
PLACES = np.random.default_rng(0).uniform([0, 0, 0], [7.5, 5, 0], (40, 3))


def waves(places):
    x, y = places[..., 0], places[..., 1]
    return 0.6 + 0.3 * np.sin(x + y), 0.01 * (2 + np.cos(x - y / 2)), 0.001 * (1 + x * x)


def wavy():
    building = Building.empty(SITE.leds.position, SITE.bounds, 0.0)
    for led, lamp in enumerate(SITE.leds.position):
        building.raster(led)[[VISIBILITY, ADDED, MODEL_SIGMA]] = waves(building.nodes(led, lamp))
    return replace(SITE.leds, building=building)


LEDS = wavy()


def test_the_signal_is_the_visible_beam_and_the_added_light():
    light, bare = Light(LEDS, RECEIVER, PLACES), Light(LEDS.bare, RECEIVER, PLACES)
    visibility, added, doubt = (each[:, None] for each in waves(PLACES))
    scale = LEDS.power * RECEIVER.area
    np.testing.assert_allclose(light.signal, visibility * bare.signal + added * scale, rtol=3e-3)
    np.testing.assert_allclose(light.model_sigma, doubt * scale, rtol=2e-2)
    assert bare.model_sigma is None


def test_the_slopes_are_those_of_finite_differences_on_and_off_the_rasters():
    places, normal = np.vstack([PLACES, 9 * PLACES - 20]), unit(np.array([0.2, -0.1, 1]))
    places[:, 2] = 0.3
    light = Light(LEDS, RECEIVER, places, normal)
    for axis, step in enumerate(1e-7 * np.eye(3)):
        for slope, one, other in (
            (light.position_gradient, (places + step, normal), (places - step, normal)),
            (light.normal_gradient, (places, normal + step), (places, normal - step)),
        ):
            rise = Light(LEDS, RECEIVER, *one).signal - Light(LEDS, RECEIVER, *other).signal
            np.testing.assert_allclose(slope()[:, axis], rise / 2e-7, rtol=1e-4, atol=1e-12)


def test_gains_on_the_signal_act_as_more_power():
    gains = np.linspace(0.5, 2, 6)
    light = Light(LEDS, RECEIVER, PLACES)
    light.signal *= gains
    other = Light(replace(LEDS, power=LEDS.power * gains), RECEIVER, PLACES)
    np.testing.assert_allclose(light.model_sigma, other.model_sigma)
    np.testing.assert_allclose(light.position_gradient(2.0), other.position_gradient(2.0))
    np.testing.assert_allclose(light.normal_gradient(), other.normal_gradient())


@pytest.mark.parametrize("shape", [(3,), (40, 1), (40, 4), (2, 1, 1)])
def test_the_building_goes_with_its_leds(shape):
    index = np.random.default_rng(1).integers(6, size=shape)
    whole, part = (Light(leds, RECEIVER, PLACES) for leds in (LEDS, LEDS.take(index)))
    rows = np.arange(40)[:, None]
    np.testing.assert_allclose(part.signal, whole.signal[rows, index])
    np.testing.assert_allclose(part.model_sigma, whole.model_sigma[rows, index])
    np.testing.assert_allclose(
        part.position_gradient()[..., 1, :], whole.position_gradient()[:, 1][rows, index]
    )


def test_a_tilt_or_another_height_widens_the_doubt():
    level = Light(LEDS, RECEIVER, PLACES).model_sigma
    assert (Light(LEDS, RECEIVER, PLACES, unit(np.array([0.3, 0, 1]))).model_sigma > level).all()
    assert (Light(LEDS, RECEIVER, PLACES + UP).model_sigma > level).all()


def test_far_from_its_lamp_the_added_light_is_gone():
    site = with_ordinary_light(halls.plan(12, 1))
    near, far = Light(site.leds, RECEIVER, np.array([[1.0, 1, 0], [29, 1, 0]])).signal[:, 0]
    assert 0 < far < 1e-4 * near


def test_arrays_give_the_building_back_and_damaged_ones_are_refused():
    arrays = LEDS.building.to_arrays()
    again = replace(LEDS, building=Building.from_arrays(arrays, 6))
    assert (Light(again, RECEIVER, PLACES).signal == Light(LEDS, RECEIVER, PLACES).signal).all()
    for name, values in arrays.items():
        for damaged in (values[..., :-1], values * np.nan, -values, np.array("text")):
            with pytest.raises(InputError, match="damaged"):
                Building.from_arrays(arrays | {name: damaged}, 6)


@given(st.floats(-3, 3), st.integers(0, 99))
def test_a_place_in_a_wall_goes_to_the_nearest_free_one(yaw, seed):
    cells = np.full((40, 60), FREE, np.int8)
    cells[10:30, 20:45], cells[5, 5], cells[35:] = OCCUPIED, OCCUPIED, UNKNOWN
    plan = FloorPlan(cells, 0.05, (1.0, -2.0, yaw))
    places = np.vstack([np.random.default_rng(seed).uniform(-5, 65, (30, 2)), [5.5, 5.5]])
    depth = np.minimum(places - [20, 10], [45, 30] - places).min(axis=1).clip(0)
    freed = plan.nearest_free(plan.in_map(places))
    assert not plan.in_wall(freed).any()
    moved = np.linalg.norm(plan.in_cells(freed) - places, axis=1)
    np.testing.assert_allclose(moved, depth, atol=0.08)


ROW = ceiling(10, 1, fixed_height=0.2, relative_noise=0.01)


def tracked_under_the_row(route, doubt_at, start_variance=None, real=ROW, seed=0):
    settings = SimulationSettings(waypoints=route, speed=0.8, rate=10, seed=seed)
    records = list(simulate(real, 16, settings))
    tracker = Tracker(Estimator(with_raster(ROW, MODEL_SIGMA, doubt_at)))
    if start_variance:
        x, y, _, yaw = records[0].truth
        tracker.set_pose(x, y, yaw, start_variance * np.eye(3))
    poses = [tracker.update(record.frame, record.odometry) for record in records]
    return Errors.of(poses, [record.truth for record in records])


def surveyed_on_the_right(left):
    return 0.5 * left.clip(0.01)


def test_a_firm_track_is_not_drawn_to_its_mirror_image_on_the_surveyed_side():
    route = (1, 1.0, 0.2, 2, 0.2, 0.2, 4, 0.4, 0.2, 14, 1.8, 0.2)
    assert tracked_under_the_row(route, surveyed_on_the_right, 1e-3).error.max() < 0.3


def test_a_start_on_the_unsurveyed_side_of_a_row_is_not_ruled_out_for_that():
    route = (2, 1.5, 0.2, 16, 1.8, 0.2)
    tracks = [tracked_under_the_row(route, surveyed_on_the_right, seed=seed) for seed in range(3)]
    assert all(track.wrong < 0.01 for track in tracks)
    assert all(track.fixed.mean() > 0.95 for track in tracks)


@pytest.mark.parametrize(("dip", "width", "doubt"), [(0.04, 0.7, 0.02), (0.2, 0.4, 0.08)])
def test_a_track_of_loose_heading_covers_both_sides_of_a_row_that_it_crosses(dip, width, doubt):
    """Light that is a little dim along the row says that the robot has turned away from it."""
    real = with_raster(ROW, VISIBILITY, lambda left: 1 - dip * np.exp(-((left / width) ** 2)))
    track = tracked_under_the_row((2, 0.5, 0.2, 15, 1.95, 0.2), lambda _: doubt, 0.01, real)
    assert track.fixed.mean() > 0.95 and track.wrong < 0.01
