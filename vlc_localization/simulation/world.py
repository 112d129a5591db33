"""A simulated robot under simulated lamps."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.attitude import LEVEL, Attitude, Heading, place_receiver
from ..model.channel import Light
from ..model.frame import Frame, Mount, Odometry, Record, Truth, mounted
from ..model.noise import reading_variance
from ..model.rotations import perpendiculars, unit
from ..model.site import Leds, Site
from ..model.types import Array, InputError
from .obstacles import Obstacles
from .routes import Route
from .settings import SimulationSettings
from .walls import Walls
from .wheels import Wheels


class World:
    """Gives the readings and the odometry of a base that is put at one pose after another."""

    def __init__(self, site: Site, settings: SimulationSettings) -> None:
        self._site, self._settings = site, settings
        # Streams of their own, so that one fault does not change the noise of the rest.
        seeds = np.random.SeedSequence(settings.seed).spawn(5)
        lamps, people, self._noise, self._drops, wheels = map(np.random.default_rng, seeds)
        self._leds = _as_built(site, settings, lamps)
        floor = np.array([site.region.bounds_min, site.region.bounds_max])
        self._obstacles = Obstacles(floor, settings.obstacles, settings.obstacle_height, people)
        self._walls = (
            Walls(site, self._leds, settings.reflectance) if settings.reflectance else None
        )
        self._wheels = Wheels(settings, wheels)
        self._dimmed = _dimmed(self._leds, settings, lamps)
        mount = np.add(site.receiver.mount_position, settings.mount_error)
        self._receiver = replace(site.receiver, mount_position=tuple(mount))
        self._frozen = np.isin(site.leds.ids, settings.frozen_leds)
        self._held: Array | None = None  # the readings that they repeat

    def tilt(self, seconds: float) -> tuple[float, float]:
        """The base's roll and pitch."""
        amplitude = math.radians(self._settings.tilt_deg)
        return amplitude * math.sin(1.3 * seconds), amplitude * math.sin(0.8 * seconds + 1)

    def frame(
        self, seconds: float, truth: Truth, tilt: tuple[float, float], mount: Mount | None = None
    ) -> Frame | None:
        """What the receiver reports, or a second one at `mount`; None if the frame is lost."""
        leds, receiver, settings = self._leds, mounted(self._receiver, mount), self._settings
        attitude = Attitude(*tilt, Heading.from_yaw(truth.yaw))
        placement = place_receiver(receiver, attitude)
        photodiode = placement.offset + truth[:3]
        direct = Light(leds, receiver, photodiode, placement.normal).signal
        signal = direct.copy()
        if settings.obstacles:
            signal[self._obstacles.blocked(seconds, photodiode, leds.position)] = 0
        if settings.wall_x is not None:
            signal[(leds.position[:, 0] > settings.wall_x) != (photodiode[0] > settings.wall_x)] = 0
        if self._walls:
            signal += self._walls.signal(photodiode, placement.normal)
        rss = signal * self._gains(seconds) + leds.offset
        variance = settings.noise * reading_variance(self._site, rss)
        variance += (settings.signal_noise * rss) ** 2
        rss += np.sqrt(variance) * self._noise.standard_normal(len(rss))
        if receiver.rss_floor is not None or receiver.rss_ceiling is not None:
            rss = np.clip(rss, receiver.rss_floor, receiver.rss_ceiling)
        if settings.frozen_leds and seconds >= settings.fault_time:
            self._held = rss if self._held is None else self._held
            rss = np.where(self._frozen, self._held, rss)
        if self._drops.random() < settings.drop_rate:
            return None
        heard = np.sort(np.argsort(-direct, kind="stable")[: settings.max_leds])
        return Frame(seconds, leds.ids[heard], rss[heard], None, attitude if any(tilt) else LEVEL)

    def odometry(self, truth: Truth, seconds: float = 0.0) -> Odometry:
        """What the wheels make of the way from the last pose to this. It starts at zero."""
        return self._wheels.pose(Odometry(truth.x, truth.y, truth.yaw), seconds)

    def _gains(self, seconds: float) -> Array:
        since, fade = seconds - self._settings.fault_time, self._settings.fade_time
        return 1 + (self._dimmed - 1) * min(max(since / fade if fade else since >= 0, 0), 1)


def simulate(
    site: Site, duration: float, settings: SimulationSettings | None = None
) -> Iterator[Record]:
    """`duration` seconds of frames along the route, each with odometry and the truth."""
    settings = settings or SimulationSettings()
    world, route = World(site, settings), Route(site, settings)
    for count in range(round(duration * settings.rate)):
        seconds = count / settings.rate
        truth = route.pose_at(seconds)
        odometry, taken = world.odometry(truth, seconds), seconds - settings.light_lag
        frame = world.frame(
            seconds, route.pose_at(taken) if settings.light_lag else truth, world.tilt(seconds)
        )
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


def _dimmed(leds: Leds, settings: SimulationSettings, random: np.random.Generator) -> Array:
    """Each LED's gain once the dimming is done."""
    x, y, gain = leds.position[:, 0], leds.position[:, 1], settings.dimmed_to
    if settings.dimming == "each":
        return np.exp(abs(gain - 1) * random.standard_normal(leds.vap.max() + 1))[leds.vap]
    rows = (y.max() - y) / max(np.ptp(y), 1e-9)
    return 1 + (gain - 1) * {"all": 1 + 0 * x, "half": x < x.mean(), "rows": rows}[settings.dimming]
