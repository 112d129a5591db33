import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from benchmarks.rooms import ceiling
from vlc_localization import Attitude, crlb, load_site
from vlc_localization.model import rotations
from vlc_localization.model.attitude import Heading, place_receiver
from vlc_localization.model.channel import Light
from vlc_localization.model.crlb import bound_of, fisher_matrix
from vlc_localization.model.site import Receiver, Vap
from vlc_localization.planning.paper_room import paper_room

seeds = st.integers(0, 2**32 - 1)
angles = st.floats(-3.1, 3.1)


def random_scene(seed):
    random = np.random.default_rng(seed)
    leds = replace(
        paper_room(1).leds,
        position=random.uniform([-3, -3, 2], [3, 3, 4], (16, 3)),
        direction=rotations.unit(random.normal([0, 0, -1], 0.6, (16, 3))),
        order=random.uniform(1, 30, 16),
        power=random.uniform(0.5, 2, 16),
    )
    receiver = Receiver(fov_deg=random.uniform(50, 90), angular_order=random.choice([1, 1.7]))
    normal = rotations.unit(random.normal([0, 0, 1], 0.3))
    return leds, receiver, random.uniform(-1, 1, 3), normal


@given(seeds)
def test_rss_is_equation_1_written_with_angles(seed):
    leds, receiver, position, normal = random_scene(seed)
    for led, rss in enumerate(Light(leds, receiver, position, normal).rss):
        ray, n = position - leds.position[led], leds.order[led]
        distance = math.hypot(*ray)
        phi, psi = (math.acos(ray @ axis / distance) for axis in (leds.direction[led], -normal))
        expected = 0.0
        if phi <= math.pi / 2 and psi <= math.radians(receiver.fov_deg):
            pattern = math.cos(phi) ** n * math.cos(psi) ** receiver.angular_order
            expected = leds.power[led] * (n + 1) / math.tau * pattern * 1e-4 / distance**2
        assert rss == pytest.approx(expected, rel=1e-7, abs=1e-40)


@given(seeds)
def test_gradients_agree_with_finite_differences(seed):
    leds, receiver, position, normal = random_scene(seed)
    light, steps = Light(leds, receiver, position, normal), 1e-6 * np.eye(3)

    def rss(shift, turn):
        return Light(leds, receiver, position + shift, normal + turn).rss

    by_position = (rss(steps, 0) - rss(-steps, 0)) / 2e-6
    by_normal = (rss(0 * steps, steps) - rss(0 * steps, -steps)) / 2e-6
    np.testing.assert_allclose(light.position_gradient(), by_position, rtol=1e-5, atol=1e-14)
    np.testing.assert_allclose(light.normal_gradient(), by_normal, rtol=1e-5, atol=1e-14)


def test_a_photodiode_inside_the_lamp_reads_a_finite_value():
    site = paper_room(10)
    light = Light(site.leds, site.receiver, site.leds.position[0])
    assert np.isfinite(light.rss).all() and np.isfinite(light.position_gradient()).all()


@given(angles, angles, st.floats(0, 3), angles)
def test_led_directions_follow_the_documented_construction(azimuth, down, polar, roll):
    vap = Vap((0, 0, 0), (0, 1, 2), *np.degrees([azimuth, down, polar, roll]))
    d = np.array([np.cos(azimuth) * np.cos(down), np.sin(azimuth) * np.cos(down), -np.sin(down)])
    u = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    r = roll + np.arange(3)[:, None] * math.tau / 3
    expected = np.cos(polar) * d + np.sin(polar) * (np.cos(r) * u + np.sin(r) * np.cross(d, u))
    np.testing.assert_allclose(vap.directions(), expected, atol=1e-12)


def test_the_sample_site_is_the_papers_room():
    sample, built = load_site("paper_room").leds, paper_room(10).leds
    for name in ("ids", "position", "direction", "order", "power"):
        np.testing.assert_array_equal(getattr(sample, name), getattr(built, name))


def test_crlb_under_the_middle_of_four_lamps_has_its_closed_form():
    site, height, square = ceiling(2, 2, order=1, fixed_height=0), 3, 3**2 + 2
    slope = 5 / math.pi * 1e-4 * height**2 * 4 * math.sqrt(2) / square**3
    assert crlb(site, [2, 2, 0]) == pytest.approx(1e-13**0.5 / slope)


@given(seeds, st.sampled_from([None, 0.5]))
def test_the_closed_form_bound_is_the_trace_of_the_inverse(seed, height):
    site = ceiling(3, 3, fixed_height=height)
    fisher = fisher_matrix(site, np.random.default_rng(seed).uniform(*site.bounds))
    assert bound_of(fisher) == pytest.approx(np.linalg.inv(fisher).trace() ** 0.5)


def test_crlb_is_infinite_under_two_lamps_and_in_the_dark():
    assert crlb(ceiling(2, 1), [1.3, 0.4, 0.5]) == crlb(paper_room(10), [2, 2, 3]) == np.inf


@given(angles, st.floats(-1.5, 1.5), angles)
def test_rotations_agree_with_scipy(roll, pitch, yaw):
    matrix = rotations.rotation_from_rpy(roll, pitch, yaw)
    expected = Rotation.from_euler("xyz", [roll, pitch, yaw]).as_matrix()
    np.testing.assert_allclose(matrix, expected, atol=1e-12)
    np.testing.assert_allclose(rotations.rpy_from_rotation(matrix), [roll, pitch, yaw], atol=1e-9)


@pytest.mark.parametrize("sigma", [0.05, 0.7, 30])
def test_the_mount_has_the_moments_of_a_monte_carlo_over_heading(sigma):
    receiver = Receiver(mount_position=(0.3, -0.1, 0.2), mount_rpy_deg=(10, 5, 0))
    placement = place_receiver(receiver, Attitude(0.1, -0.2, Heading.from_yaw(1.0, sigma**2)))
    poses = np.random.default_rng(0).normal([0.1, -0.2, 1.0], [0, 0, sigma], (100_000, 3))
    turns = Rotation.from_euler("xyz", poses)
    drawn = np.hstack([turns.apply(receiver.mount_position), turns.apply(receiver.normal_in_base)])
    spread = np.vstack([placement.offset_spread, placement.normal_spread])
    np.testing.assert_allclose(
        [*placement.offset, *placement.normal], drawn.mean(axis=0), atol=3e-3
    )
    np.testing.assert_allclose(spread @ spread.T, np.cov(drawn.T), atol=0.02 * spread.max() ** 2)
