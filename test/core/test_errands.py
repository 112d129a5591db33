"""Errands through the sample building, as Nav2 needs them: no moment without a sure pose."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.driven import SLIPPING
from vlc_localization import (
    EstimatorSettings,
    SimulationSettings,
    TrackerSettings,
    load_site,
    simulate,
)
from vlc_localization.model.building.rasters import MODEL_SIGMA
from vlc_localization.model.health import Health
from vlc_localization.model.protection import AlertGate
from vlc_localization.pipeline import Pipeline
from vlc_localization.tracking.state import MODEL_ERROR


@pytest.fixture(scope="module")
def rooms():
    return load_site("rooms")


def followed(site, seconds, **faults):
    """For each frame: the error, whether the pose is sure, and the level of the model's error."""
    pipeline = Pipeline(site, "auto", EstimatorSettings(), TrackerSettings(), Health(), False)
    settings = SimulationSettings(path="errands", **SLIPPING, **faults)
    gate, rows = AlertGate(), []
    for record in simulate(site, seconds, settings):
        x, y, _, yaw = record.truth
        if not rows:
            pipeline.tracker.set_pose(x, y, yaw, np.diag([0, 0, 0.05**2]))
        pose = pipeline.process_live(record)[1]
        level = pipeline.tracker.filter.mixture.levels[0, MODEL_ERROR]
        rows.append((math.dist(pose.position[:2], (x, y)), gate.update(pose), level))
    return np.array(rows).T


@pytest.mark.slow
def test_light_that_fits_the_site_exactly_holds_the_pose_against_slipping_wheels(rooms):
    error, sure, level = followed(rooms, 40, seed=1)
    assert sure.all() and error[200:].max() < 0.05 and level[200:].max() < 0.1


def test_lamps_that_are_not_as_typed_are_learnt_within_the_alert_limits(rooms):
    error, sure, _ = followed(rooms, 30, seed=4, power_error=0.15, aim_error_deg=4.0)
    assert error[sure > 0].max() < 0.5 and np.median(error[300:]) < 0.1


def test_a_model_error_that_a_survey_has_measured_stays(rooms):
    building = rooms.leds.building.copy()
    building.values[MODEL_SIGMA] /= 3
    surveyed = replace(rooms, leds=replace(rooms.leds, building=building))
    assert followed(surveyed, 15, seed=1)[2].min() == 1


def test_shadows_that_leave_the_reflections_neither_move_the_pose_nor_stop_nav2(rooms):
    error, sure, _ = followed(rooms, 30, seed=3, obstacles=6, dimmed_to=0.5, fault_time=25.0)
    assert sure.all() and error[100:].max() < 0.2 and np.quantile(error[100:], 0.95) < 0.1
