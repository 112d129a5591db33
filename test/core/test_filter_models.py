"""Each model of the filter alone, against finite differences or a closed form."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from vlc_localization import Attitude, Frame, Odometry, TrackerSettings, load_site
from vlc_localization.model.channel import Light
from vlc_localization.model.frame import Mount
from vlc_localization.model.odometry import composed
from vlc_localization.model.readings import Screen
from vlc_localization.streams.frame_queue import Observation
from vlc_localization.streams.lag_search import LagSearch
from vlc_localization.streams.odometry_buffer import OdometryBuffer
from vlc_localization.tracking import state
from vlc_localization.tracking.assumptions import Assumptions
from vlc_localization.tracking.diagnosis import is_reversed
from vlc_localization.tracking.events import EVENTS, KINDS
from vlc_localization.tracking.filter import Filter
from vlc_localization.tracking.heading import keep_on_circle
from vlc_localization.tracking.low_pass import LastReadings, ReadingHistory, low_passed
from vlc_localization.tracking.measurement import Measurement
from vlc_localization.tracking.mixture import Mixture, reduced
from vlc_localization.tracking.readout import read_out
from vlc_localization.tracking.scene import Scene
from vlc_localization.tracking.spawning import spawned
from vlc_localization.tracking.update import Innovations, selected, update

SITE = load_site("downlights")
OFF_CENTRE = replace(SITE, receiver=replace(SITE.receiver, mount_position=(0.3, -0.1, 0.2)))
PLACE = np.array([3.3, 2.4, 0.2])
QUICK = settings(max_examples=20, deadline=None, derandomize=True)
SEEDS = st.integers(0, 2**32 - 1)


def on_an_arc(seconds):
    """At 1 m/s on a circle of 1 m."""
    return Odometry(math.sin(seconds), 1 - math.cos(seconds), seconds)


def placed(site=SITE, yaw=0.5, odometry=on_an_arc):
    """A filter that is sure of its pose, and two seconds of odometry."""
    buffer = OdometryBuffer(2.0)
    for stamp in np.arange(0, 2.001, 0.01).tolist():
        buffer.add(stamp, odometry and odometry(stamp))
    filter_ = Filter(Assumptions(site, TrackerSettings(), False), buffer)
    filter_.mixture.reset(state.POSITION, PLACE, 0.01)
    filter_.mixture.reset(state.HEADING, [math.cos(yaw), math.sin(yaw)], 0.01)
    return filter_, buffer


def measured(filter_, rss=None, **frame):
    site = filter_.assumed.site
    rss = Light(site.leds, site.receiver, PLACE).rss if rss is None else rss
    frame = Frame(0.0, site.leds.ids, rss, **frame)
    readings, mount = Screen(site)(frame), filter_.motion.mount
    return Measurement(filter_.assumed, filter_.lamps, frame, readings, mount)


def test_the_photodiode_moves_as_rigid_bodies_do():
    filter_, _ = placed(OFF_CENTRE)
    filter_.motion.predict(filter_.mixture, 0.0, 1.5)
    mount = Odometry(0.3, -0.1, 0.0)
    base = composed(Odometry(*PLACE[:2], 0.5), Odometry(-0.3, 0.1, 0.0))
    x, y, yaw = composed(composed(base, on_an_arc(1.5)), mount)
    expected = [x, y, 0.2, math.cos(yaw), math.sin(yaw)]
    np.testing.assert_allclose(filter_.mixture.mean[0, :5], expected, atol=1e-6)


def test_a_step_carries_the_covariance_as_samples_are_carried():
    filter_, _ = placed(OFF_CENTRE)
    mixture = filter_.mixture
    mixture.levels[:, state.SLIP] = 0
    samples = mixture[np.zeros(1500, int)]
    random = np.random.default_rng(0)
    samples.mean[:] = random.multivariate_normal(mixture.mean[0], mixture.covariance[0], 1500)
    for each in mixture, samples:
        filter_.motion.predict(each, 0.5, 1.5)
    block = np.r_[state.PLANAR, state.HEADING]
    expected = np.cov(samples.mean[:, block].T)
    np.testing.assert_allclose(mixture.covariance[0][np.ix_(block, block)], expected, atol=2e-4)


def test_with_no_odometry_the_position_spreads_as_under_white_acceleration():
    filter_, _ = placed(odometry=None)
    mixture = filter_.mixture
    mixture.reset(state.POSITION, PLACE, 0.0)
    mixture.reset(state.VELOCITY, [1.0, 0.0, 0.0], 0.0)
    for step in range(30):
        filter_.motion.predict(mixture, step / 100, (step + 1) / 100)
    power = state.LEVELS[state.ACCELERATION].first ** 2
    # The closed form of a velocity that is forgotten in 1.5 s, once integrated.
    once, twice = (1.5 / n * -math.expm1(-n * 0.3 / 1.5) for n in (1, 2))
    assert mixture.mean[0, 0] - PLACE[0] == pytest.approx(once, rel=0.01)
    assert mixture.variances[0, 0] == pytest.approx(
        power * 1.5**2 * (0.3 - 2 * once + twice), rel=0.1
    )


@QUICK
@given(SEEDS)
def test_the_lights_jacobian_agrees_with_finite_differences(seed):
    filter_, _ = placed()
    other = Mount((0.3, 0.1, 0.2), (4.0, -7.0, 0.0), one_of_several=True)
    measurement = measured(filter_, attitude=Attitude(0.05, -0.1), mount=other)
    mean = filter_.mixture.mean[0]
    mean = mean + np.random.default_rng(seed).normal(0, 0.03, mean.shape)
    # The light that these add is given no slope by the pose, since its own is too uncertain.
    mean[state.MODEL_ERRORS] = mean[state.GLOW] = mean[state.TILT] = 0
    mean[state.LOW_PASS] *= 10  # which is negative, and so no filter, for half of the seeds
    steps, last = 1e-6 * np.eye(len(mean)), LastReadings(0.9 * measurement.values, 0.1)

    def light(states):
        mixture = filter_.mixture[np.zeros(len(states), int)]
        return low_passed(measurement.predicted(states, mixture), states, last)

    expected = (light(mean + steps).light - light(mean - steps).light).T / 2e-6
    np.testing.assert_allclose(light(mean[None]).jacobian[0], expected, rtol=1e-4, atol=1e-5)


def test_the_low_pass_predicts_the_step_response_of_a_first_order_filter():
    filter_, _ = placed()
    mixture, history = filter_.mixture, ReadingHistory(len(SITE.leds))
    mixture.mean[:, state.LOW_PASS] = 0.3
    light = Light(SITE.leds, SITE.receiver, PLACE).rss
    # 0.3 dy/dt + y = x, by backward differences of 0.1 s. The lamps come on at the second frame.
    response = lfilter([1.0], [4.0, -3.0], [0, 1, 1, 1, 1, 1])
    for step, share in enumerate(response):
        measurement = measured(filter_, share * light)
        last = history.exchange(measurement, step / 10)
        prediction = low_passed(measurement.predicted(mixture.mean, mixture), mixture.mean, last)
        expected = share * light if step else light  # the first frame has no past to blend in
        np.testing.assert_allclose(prediction.light[0] * measurement.sigma, expected, atol=1e-15)


def test_an_update_gives_the_posterior_and_the_likelihood_of_a_linear_model():
    filter_, _ = placed()
    prior, rss = (
        filter_.mixture,
        Light(SITE.leds, SITE.receiver, PLACE + np.array([0.01, 0, 0])).rss,
    )
    measurement = measured(filter_, rss)
    posterior, fits = update(prior, measurement, LastReadings(measurement.values, 0.1), 1e-3)
    expected = measurement.predicted(prior.mean, prior)
    jacobian, innovation = expected.jacobian[0], measurement.values - expected.light[0]
    covariance = np.linalg.inv(np.linalg.inv(prior.covariance[0]) + jacobian.T @ jacobian)
    mean = prior.mean[0] + covariance @ jacobian.T @ innovation
    spread = jacobian @ prior.covariance[0] @ jacobian.T + np.eye(len(rss))
    assert fits.is_used.all()
    np.testing.assert_allclose(posterior.mean[0], mean, atol=1e-8)
    np.testing.assert_allclose(posterior.covariance[0], covariance, atol=1e-9)
    likelihood = multivariate_normal(cov=spread).logpdf(innovation)
    assert posterior.cost[0] == pytest.approx(-likelihood, abs=0.01)


@QUICK
@given(SEEDS, st.integers(0, 2))
def test_the_outliers_are_those_that_a_search_of_every_choice_finds(seed, count):
    random = np.random.default_rng(seed)
    shared = random.normal(0, 2, (8, 1))
    covariance = shared @ shared.T + np.eye(8)
    values = random.multivariate_normal(np.zeros(8), covariance)
    values[:count] += random.choice([-40, 40], count)

    def cost(is_used):
        used = np.flatnonzero(is_used)
        normal = multivariate_normal(cov=covariance[np.ix_(used, used)])
        return 9.0 * (8 - len(used)) - normal.logpdf(values[used])

    best = min(filter(any, product([False, True], repeat=8)), key=cost)
    innovations = Innovations(values[None], covariance[None], np.zeros((1, 8)), np.full((1, 8), 9))
    assert selected(innovations, np.ones(8, bool)).is_used[0].tolist() == list(best)


def test_holding_the_heading_on_its_circle_makes_the_yaw_no_surer_each_time():
    mixture = placed()[0].mixture
    mixture.reset(state.HEADING, [0.9, 0.0], 0.1)
    keep_on_circle(mixture)
    first = mixture.covariance[0, state.HEADING, state.HEADING].trace()
    for step in range(100):
        mixture.mean[0, state.HEADING.start + 1] += 0.01 * (-1) ** step
        keep_on_circle(mixture)
    assert np.hypot(*mixture.mean[0, state.HEADING]) == pytest.approx(1)
    assert first == pytest.approx(0.1**2, rel=0.03)
    assert mixture.covariance[0, state.HEADING, state.HEADING].trace() > 0.97 * first


def test_an_unknown_heading_is_left_off_the_circle():
    mixture = placed()[0].mixture
    mixture.reset(state.HEADING, [0.2, 0.0], 0.5)
    keep_on_circle(mixture)
    assert mixture.mean[0, state.HEADING].tolist() == [0.2, 0.0] and not mixture.cost.any()


@pytest.mark.parametrize("has_odometry", [True, False])
def test_every_event_leaves_a_valid_covariance_and_its_parent_as_it_was(has_odometry):
    filter_, buffer = placed(odometry=on_an_arc if has_odometry else None)
    parent, copy = filter_.mixture, filter_.mixture[[0]]
    scene = Scene(filter_.assumed, measured(filter_), PLACE + 1, buffer, LagSearch(buffer), 1.0)
    children = spawned(parent, scene, at_start=True)
    assert len(children) > len(EVENTS) / 3 and (children.cost > 0).all()
    assert np.linalg.eigvalsh(children.covariance).min() > -1e-12
    assert all(map(np.array_equal, vars(parent).values(), vars(copy).values()))


def test_the_best_of_each_event_is_kept_and_so_is_another_place():
    mixture = placed()[0].mixture[np.zeros(5, int)]
    mixture.cost[:] = 7.0, 19.0, 15.0, 25.0, 107.0
    mixture.history[1:4, KINDS["the wheels slipped"]] = 1.0
    mixture.mean[3:, 0] += 2
    assert reduced(mixture).cost.tolist() == [0.0, 8.0, 18.0]


@pytest.mark.parametrize(("cost", "is_sure"), [(2.0, False), (8.0, True)])
def test_turns_count_as_reversed_only_once_nothing_else_is_plausible(cost, is_sure):
    filter_, _ = placed()
    mixture = filter_.mixture[[0, 0]]
    mixture.mean[0, state.TURN_SCALE] = -2
    mixture.cost[1] = cost
    assert is_reversed(filter_.assumed, mixture) == is_sure


def test_a_heading_that_is_half_a_turn_off_is_not_excused_by_a_negative_distance_scale():
    filter_, _ = placed()
    filter_.is_placed = filter_.has_tracked = True
    filter_.mixture = filter_.mixture[[0, 0]]
    filter_.mixture.mean[0, state.HEADING] *= -1
    filter_.mixture.mean[0, state.DISTANCE_SCALE] = -2
    filter_.mixture.cost[1] = 1.0
    frame = Frame(0.0, SITE.leds.ids, Light(SITE.leds, SITE.receiver, PLACE).rss)
    best = filter_.correct(Observation(frame, Screen(SITE)(frame), None, False)).best
    assert best.mean[state.HEADING] == pytest.approx([math.cos(0.5), math.sin(0.5)], abs=0.01)


@QUICK
@given(st.floats(0, 6.8), st.floats(0.1, 5))
def test_the_published_region_holds_every_hypothesis_that_is_likelier_than_the_risk(cost, metres):
    filter_, buffer = placed()
    filter_.stamp, other = 2.0, filter_.mixture[[0]]
    other.mean[0, 1] += metres
    other.cost[0] = cost
    filter_.mixture = Mixture.joined([filter_.mixture, other])
    covariance = read_out(filter_, buffer, 2.0).covariance
    assert metres**2 * np.linalg.inv(covariance[:2, :2])[1, 1] < 13.9
