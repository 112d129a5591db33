"""Faults that no part of the product was built for, drawn at random and begun mid-drive.

Each takes a `Trial`, and changes the site as built, the simulator's settings, or the records.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from vlc_localization import Odometry, Record, SimulationSettings, Site, simulate
from vlc_localization.model.channel import Light
from vlc_localization.model.odometry import composed, relative
from vlc_localization.model.rotations import unit
from vlc_localization.model.types import Array


@dataclass
class Trial:
    site: Site
    settings: SimulationSettings
    random: np.random.Generator
    # These change the readings (N, L) in place, given the seconds (N,) and true poses (N, 4).
    on_light: list[Callable[[Array, Array, Array], None]] = field(default_factory=list)
    # And these the odometry's steps (N, 3), given the seconds.
    on_steps: list[Callable[[Array, Array], None]] = field(default_factory=list)

    def set(self, **settings) -> None:
        self.settings = replace(self.settings, **settings)

    def set_lamps(self, index, **values) -> None:
        arrays = {name: getattr(self.site.leds, name).astype(float) for name in values}
        for name, value in values.items():
            arrays[name][index] = value
        self.site = replace(self.site, leds=replace(self.site.leds, **arrays))

    def set_receiver(self, **values) -> None:
        self.site = replace(self.site, receiver=replace(self.site.receiver, **values))

    def lamps(self) -> Array:
        return near_lamps(self.site, self.random)

    def sideways(self, length: float) -> Array:
        return length * unit(self.random.standard_normal(3) * [1, 1, 0])


Mishap = Callable[[Trial], None]
MISHAPS: list[Mishap] = []


def drawn_mishaps(seed: int, count: int) -> list[Mishap]:
    """Successive seeds take the first in turn, so that a campaign meets them all."""
    first = MISHAPS[seed % len(MISHAPS)]
    others = np.random.default_rng(seed).permutation([m for m in MISHAPS if m is not first])
    return [first, *others][:count]


def near_lamps(site: Site, random: np.random.Generator) -> Array:
    """The LEDs, by their distance from a random place that the routes pass."""
    bearing = random.uniform(0, 2 * np.pi)
    reach = 0.3 * np.ptp(site.bounds, axis=0) * [np.cos(bearing), np.sin(bearing), 0]
    return np.linalg.norm(site.leds.position - site.bounds.mean(axis=0) - reach, axis=1).argsort()


def with_mishaps(
    site: Site, duration: float, settings: SimulationSettings, mishaps: list[Mishap]
) -> list[Record]:
    """A drive that is sound until `settings.fault_time`."""
    settings = replace(settings, max_leds=len(site.leds))
    trial = Trial(site, settings, np.random.default_rng([settings.seed, 2]))
    for mishap in mishaps:
        mishap(trial)
    records = list(simulate(site, settings.fault_time, settings))
    before, *late = list(simulate(trial.site, duration, trial.settings))[len(records) - 1 :]
    seconds = np.array([each.frame.stamp - settings.fault_time for each in late])
    rss, poses = np.array([each.frame.rss for each in late]), np.array([r.truth for r in late])
    odometry = [each.odometry for each in (before, *late)]
    steps = np.array(list(map(relative, odometry, odometry[1:])))
    for change in trial.on_light:
        change(rss, seconds, poses)
    for change in trial.on_steps:
        change(steps, seconds)
    for record, readings, step in zip(late, rss, steps.tolist(), strict=True):
        pose = composed(records[-1].odometry, Odometry(*step))
        records.append(Record(replace(record.frame, rss=readings), pose, record.truth))
    return records


def _listed(mishap: Mishap) -> Mishap:
    MISHAPS.append(mishap)
    return mishap


@_listed
def two_drivers_swapped(trial):
    pair = trial.lamps()[[0, trial.random.integers(1, 6)]]
    leds = trial.site.leds
    trial.set_lamps(pair, position=leds.position[pair[::-1]], direction=leds.direction[pair[::-1]])


@_listed
def a_lamp_knocked_askew(trial):
    lamp, push = trial.lamps()[0], trial.sideways(trial.random.uniform(0.3, 0.7))
    trial.set_lamps(lamp, direction=unit(trial.site.leds.direction[lamp] + push))


@_listed
def lamps_replaced_by_spots(trial):
    lamps = trial.lamps()[: trial.random.integers(1, 4)]
    trial.set_lamps(lamps, order=trial.site.leds.order[lamps] * trial.random.uniform(2, 5))


@_listed
def a_lamp_hangs_by_its_cable(trial):
    lamp = trial.lamps()[0]
    drop = [0, 0, trial.random.uniform(0.4, 0.9)]
    trial.set_lamps(lamp, position=trial.site.leds.position[lamp] - drop)


@_listed
def a_circuit_trips(trial):
    y = trial.site.leds.position[:, 1]
    trial.set(dead_leds=tuple(trial.site.leds.ids[np.abs(y - y[trial.lamps()[0]]) < 0.5]))


@_listed
def a_lamp_flickers(trial):
    def change(rss, seconds, poses):
        rss[:, trial.lamps()[0]] *= trial.random.uniform(0, 1, len(rss)) ** 0.5

    trial.on_light.append(change)


@_listed
def lamps_follow_a_presence_sensor(trial):
    def change(rss, seconds, poses):
        away = np.linalg.norm(poses[:, None, :2] - trial.site.leds.position[:, :2], axis=2)
        rss[away > trial.random.uniform(2.5, 3.5)] *= trial.random.uniform(0.1, 0.5)

    trial.on_light.append(change)


@_listed
def clouds_drive_the_window_lamps(trial):
    def change(rss, seconds, poses):
        y = trial.site.leds.position[:, 1]
        depth = 0.5 * np.sin(np.pi * seconds / trial.random.uniform(8, 25)) ** 2
        rss[:, y < y.min() + 0.5] *= 1 - depth[:, None]

    trial.on_light.append(change)


@_listed
def a_mirror_wall(trial):
    def change(rss, seconds, poses):
        site, axis = trial.site, trial.random.integers(2)
        image = poses[:, :3] + [0, 0, site.receiver.mount_position[2]]
        image[:, axis] = 2 * site.bounds[trial.random.integers(2), axis] - image[:, axis]
        rss += 0.85 * Light(site.leds, site.receiver, image).signal

    trial.on_light.append(change)


@_listed
def a_shelf_overhead(trial):
    def change(rss, seconds, poses):
        middle, lamps = poses[trial.random.integers(len(poses)), :2], trial.site.leds.position
        crossing = poses[:, None, :2] + 0.3 * (lamps[:, :2] - poses[:, None, :2])
        rss[(np.abs(crossing - middle) < trial.random.uniform(0.4, 0.9, 2)).all(axis=2)] *= 0.1

    trial.on_light.append(change)


@_listed
def sunlight_in_a_patch(trial):
    def change(rss, seconds, poses):
        inside = np.linalg.norm(poses[:, :2] - trial.random.choice(poses)[:2], axis=1) < 1.2
        shot = 0.03 * rss.max() * trial.random.standard_normal(rss[inside].shape)
        rss[inside] = rss[inside] * trial.random.uniform(0.4, 0.8) + shot

    trial.on_light.append(change)


@_listed
def a_stray_tone(trial):
    def change(rss, seconds, poses):
        rss[:, trial.lamps()[0]] += trial.random.uniform(0.1, 0.5) * rss.max()

    trial.on_light.append(change)


@_listed
def crosstalk(trial):
    def change(rss, seconds, poses):
        rss += trial.random.uniform(0.05, 0.2) * np.roll(rss, 1, axis=1)

    trial.on_light.append(change)


@_listed
def the_amplifier_compresses(trial):
    def change(rss, seconds, poses):
        knee = trial.random.uniform(0.6, 1.2) * rss.max()
        rss[:] = knee * np.tanh(rss / knee)

    trial.on_light.append(change)


@_listed
def automatic_gain(trial):
    def change(rss, seconds, poses):
        total = rss.sum(axis=1, keepdims=True)
        rss *= trial.random.uniform(0.7, 1.3) * total.mean() / total

    trial.on_light.append(change)


@_listed
def a_smoothing_filter(trial):
    def change(rss, seconds, poses):
        kept = np.exp((seconds[0] - seconds[1]) / trial.random.uniform(0.3, 0.8))
        for row in range(1, len(rss)):
            rss[row] += kept * (rss[row - 1] - rss[row])

    trial.on_light.append(change)


@_listed
def a_loose_plug(trial):
    def change(rss, seconds, poses):
        rss[seconds % 10 < trial.random.uniform(1, 4)] *= 0.02

    trial.on_light.append(change)


@_listed
def dust_on_the_photodiode(trial):
    area = trial.site.receiver.area * trial.random.uniform(0.6, 0.9)
    trial.set_receiver(angular_order=trial.random.uniform(1.4, 2.2), area=area)


@_listed
def the_photodiode_is_knocked(trial):
    trial.set_receiver(mount_rpy_deg=tuple(trial.sideways(trial.random.uniform(5, 15))))


@_listed
def the_deck_is_lifted(trial):
    trial.set(mount_error=(0, 0, trial.random.uniform(0.2, 0.5)))


@_listed
def a_clock_steps(trial):
    trial.set(light_lag=trial.random.choice([-1, 1]) * trial.random.uniform(0.3, 0.9))


@_listed
def a_soft_tyre(trial):
    trial.set(odometry_drift=trial.random.choice([-1, 1]) * trial.random.uniform(0.08, 0.25))


@_listed
def the_wheels_spin_on_a_wet_floor(trial):
    def change(steps, seconds):
        steps[seconds % 12 < trial.random.uniform(1, 3), 0] *= trial.random.uniform(1.5, 3)

    trial.on_steps.append(change)


@_listed
def the_robot_is_bumped(trial):
    def change(steps, seconds):
        rows = trial.random.integers(len(steps), size=3)
        steps[rows] += trial.random.normal(0, [0.3, 0.3, 0.5], (3, 3))

    trial.on_steps.append(change)


@_listed
def odometry_comes_in_bursts(trial):
    def change(steps, seconds):
        count = trial.random.integers(4, 12)
        for first in range(0, len(steps) - count, count):
            whole = Odometry(0.0, 0.0, 0.0)
            for step in steps[first : first + count].tolist():
                whole = composed(whole, Odometry(*step))
            steps[first : first + count], steps[first + count - 1] = 0, whole

    trial.on_steps.append(change)


@_listed
def a_crowd(trial):
    trial.set(obstacles=trial.random.integers(8, 16))
