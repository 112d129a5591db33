"""A simulated robot under simulated lamps."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.attitude import LEVEL, Attitude, Heading, place_receiver
from ..model.channel import Light
from ..model.frame import Frame, Odometry, Record, Truth
from ..model.noise import reading_variance
from ..model.odometry import composed, relative
from ..model.rotations import perpendiculars, unit
from ..model.site import Leds, Site
from ..model.types import InputError
from .obstacles import Obstacles
from .routes import Route
from .settings import SimulationSettings
from .walls import Walls


class World:
    """Gives the readings and the odometry of a base that is put at one pose after another."""

    def __init__(self, site: Site, settings: SimulationSettings) -> None:
        self._site, self._settings = site, settings
        # Streams of their own, so that one fault does not change the noise of the rest.
        seeds = np.random.SeedSequence(settings.seed).spawn(5)
        lamps, people, self._noise, self._drops, self._wheels = map(np.random.default_rng, seeds)
        self._leds = _as_built(site, settings, lamps)
        floor = np.array([site.region.bounds_min, site.region.bounds_max])
        self._obstacles = Obstacles(floor, settings.obstacles, settings.obstacle_height, people)
        self._walls = (
            Walls(site, self._leds, settings.reflectance) if settings.reflectance else None
        )
        self._last: Odometry | None = None
        self._odometry = Odometry(0.0, 0.0, 0.0)

    def tilt(self, seconds: float) -> tuple[float, float]:
        """The base's roll and pitch."""
        amplitude = math.radians(self._settings.tilt_deg)
        return amplitude * math.sin(1.3 * seconds), amplitude * math.sin(0.8 * seconds + 1)

    def frame(self, seconds: float, truth: Truth, tilt: tuple[float, float]) -> Frame | None:
        """What the receiver reports; None if the frame is lost."""
        leds, receiver, settings = self._leds, self._site.receiver, self._settings
        attitude = Attitude(*tilt, Heading.from_yaw(truth.yaw))
        placement = place_receiver(receiver, attitude)
        photodiode = placement.offset + truth[:3]
        direct = Light(leds, receiver, photodiode, placement.normal).signal
        signal = direct.copy()
        if settings.obstacles:
            signal[self._obstacles.blocked(seconds, photodiode, leds.position)] = 0
        if self._walls:
            signal += self._walls.signal(photodiode, placement.normal)
        rss = signal + leds.offset
        variance = settings.noise * reading_variance(self._site, rss)
        variance += (settings.signal_noise * rss) ** 2
        rss += np.sqrt(variance) * self._noise.standard_normal(len(rss))
        if receiver.rss_floor is not None or receiver.rss_ceiling is not None:
            rss = np.clip(rss, receiver.rss_floor, receiver.rss_ceiling)
        if self._drops.random() < settings.drop_rate:
            return None
        heard = np.sort(np.argsort(-direct, kind="stable")[: settings.max_leds])
        return Frame(seconds, leds.ids[heard], rss[heard], None, attitude if any(tilt) else LEVEL)

    def odometry(self, truth: Truth) -> Odometry:
        """What the wheels make of the way from the last pose to this. It starts at zero."""
        pose, settings = Odometry(truth.x, truth.y, truth.yaw), self._settings
        step, self._last = relative(self._last or pose, pose), pose
        distance, scale = math.hypot(step.x, step.y), 1 + settings.odometry_scale_error
        motion = np.sqrt([distance, distance, distance + abs(step.yaw)])
        x, y, yaw = (settings.odometry_noise * motion * self._wheels.standard_normal(3)).tolist()
        yaw += settings.odometry_drift * math.copysign(distance, step.x)
        measured = Odometry(step.x * scale + x, step.y * scale + y, step.yaw + yaw)
        self._odometry = composed(self._odometry, measured)
        return self._odometry


def simulate(
    site: Site, duration: float, settings: SimulationSettings | None = None
) -> Iterator[Record]:
    """`duration` seconds of frames along the route, each with odometry and the truth."""
    settings = settings or SimulationSettings()
    world, route = World(site, settings), Route(site, settings)
    for count in range(round(duration * settings.rate)):
        seconds = count / settings.rate
        truth = route.pose_at(seconds)
        odometry, frame = world.odometry(truth), world.frame(seconds, truth, world.tilt(seconds))
        if frame is not None:
            yield Record(frame, odometry, truth)


def _as_built(site: Site, settings: SimulationSettings, random: np.random.Generator) -> Leds:
    """The LEDs as they really are, which the site does not know."""
    leds = site.leds
    for led_id in sorted(set(settings.dead_leds) - set(leds.ids.tolist())):
        raise InputError(f"dead_leds has {led_id}, which is not an LED of the site; remove it")
    strength, sideways, upward = random.standard_normal((3, len(leds)))
    power = leds.power * settings.gain * np.exp(settings.power_error * strength)
    power[np.isin(leds.ids, settings.dead_leds)] = 0
    first, second = perpendiculars(leds.direction)
    error = sideways[:, None] * first + upward[:, None] * second
    direction = unit(leds.direction + math.radians(settings.aim_error_deg) * error)
    return replace(leds, power=power, direction=direction)
