"""The benchmark's renderer, against closed forms."""

import numpy as np
import pytest

from benchmarks.buildings.drawing import GLASS, shell

pytest.importorskip("pyradiance")
from benchmarks.buildings.rendering import irradiance


def test_direct_light_is_the_beam_and_a_box_hides_it_while_glass_does_not():
    room = shell((4, 4, 3), 0, 0, [0] * 4)
    room.lamps, room.order = np.array([[2, 2, 2.99]]), 2.5
    room.add((0.95, 1.05), (0, 4), (0, 3), 0.0)
    room.add((0, 4), (0.95, 1.05), (0, 3), GLASS)
    places = np.array([[2, 2, 0.2], [3.5, 3, 0.2], [0.5, 2, 0.2], [2, 0.2, 0.2]])
    distance = np.linalg.norm(room.lamps - places, axis=1)
    beam = room.power * 3.5 / (2 * np.pi) * (2.79 / distance) ** 3.5 / distance**2
    direct, _ = irradiance(room, places, paths=1000)
    np.testing.assert_allclose(direct[:2, 0], beam[:2], rtol=2e-3)
    assert direct[2, 0] == 0 and 0.6 < direct[3, 0] / beam[3] < 0.9


def test_between_two_wide_planes_the_bounces_sum_as_a_geometric_series():
    room = shell((24, 24, 0.5), 0.5, 0.7, [0] * 4)
    room.lamps, room.order = np.array([[12, 12, 0.49]]), 5.0
    radius = np.geomspace(0.02, 11, 25)
    places = np.column_stack([12 + radius * 0.8, 12 + radius * 0.6, np.full(25, 1e-3)])
    room.patch, room.lamp_size = 0.125, (0.02, 0.02)  # a larger lamp shades the ceiling
    _, reflected = irradiance(room, places, paths=80_000)
    flux = (2 * np.pi * radius**2 * reflected[:, 0]).sum() * np.log(radius[1] / radius[0])
    assert flux == pytest.approx(room.power * 0.35 / (1 - 0.35), rel=0.03)
