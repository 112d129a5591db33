"""The supervisor's decisions over simulated drives, beside a stand-in for AMCL.

Usage: python -m benchmarks.supervisor [SEED] [PART...]
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from vlc_localization import (
    EstimatorSettings,
    SimulationSettings,
    Status,
    TrackerSettings,
    load_site,
    simulate,
)
from vlc_localization.model.frame import Odometry
from vlc_localization.model.health import Health
from vlc_localization.model.planar_pose import PlanarPose
from vlc_localization.model.protection import AlertGate
from vlc_localization.pipeline import Pipeline
from vlc_localization.supervision import State, Supervision

from .lidar_stand_in import LidarStandIn
from .report import Report, seed_and_parts

_RATE = 5.0  # Hz
_DRIVE, _DRIVES = 450.0, 16  # s
_BETWEEN_LOSSES = 45.0  # s
_SITES = "downlights", "rooms"
_PLANAR = np.ix_([0, 1, 3], [0, 1, 3])


class Outcome(NamedTuple):
    """`delays` has, for each loss, the seconds for which we were localized before its rescue."""

    seeds: int  # the messages on `initialpose`
    checked: float  # the share of the drive in which AMCL was checked
    losses: int
    delays: list[float]


def _poses(site_name: str, seconds: float, seed: int) -> Iterator[tuple[Any, ...]]:
    """Each record, our pose if the light has just confirmed one, and whether we are localized."""
    site = load_site(site_name)
    dimming = ("all", "half", "rows", "each")[seed // 2 % 4]
    faults = {"obstacles": 6, "dimmed_to": 0.5, "dimming": dimming, "fault_time": seconds / 3}
    settings = SimulationSettings(path="errands", rate=_RATE, seed=seed, **faults)
    pipeline = Pipeline(site, "auto", EstimatorSettings(), TrackerSettings(), Health(), True)
    gate, lit = AlertGate(), -math.inf
    for record in simulate(site, seconds, settings):
        fix, pose = pipeline.process_live(record)
        is_localized, ours = gate.update(pose), None
        lit = lit if fix.status is Status.NO_FIX else fix.stamp
        if pose.position is not None and pose.stamp - lit <= 1.0:
            x, y, _ = pose.position.tolist()
            ours = PlanarPose(pose.stamp, x, y, pose.yaw, pose.pose_covariance[_PLANAR])
        yield record, ours, is_localized


def supervised(site: str, seconds: float, seed: int, with_losses: bool = False) -> Outcome:
    """A drive among six people, on which some lamps are dimmed to half."""
    amcl, supervision = LidarStandIn(seed), Supervision(AlertGate().limits)
    random = np.random.default_rng(seed)
    seeds, checked, losses, delays = 0, 0, 0, []
    waited: float | None = None
    for record, ours, is_localized in _poses(site, seconds, seed):
        stamp, (x, y, _, yaw) = record.frame.stamp, record.truth
        truth = Odometry(x, y, yaw)
        if with_losses and waited is None and (losses + 1) * _BETWEEN_LOSSES < stamp < seconds - 20:
            metres, bearing, turn = random.uniform([1.5, 0, -math.pi], [8, math.tau, math.pi])
            place = x + metres * math.cos(bearing), y + metres * math.sin(bearing)
            amcl.believe(Odometry(*place, yaw + turn), truth)
            amcl.request_update()
            losses, waited = losses + 1, 0.0
        if theirs := amcl.on_scan(stamp, truth, record.odometry):
            supervision.on_amcl(theirs, record.odometry)
        if ours is None:
            continue
        sent = supervision.on_pose(ours, record.odometry)
        checked += supervision.state in (State.AGREED, State.DISAGREED)
        if waited is not None:
            waited += is_localized / _RATE
        if sent:
            amcl.on_initial_pose(sent.pose.mean, truth)
            seeds += 1
            if waited is not None:
                delays.append(waited)
            waited = None
    return Outcome(seeds, checked / (seconds * _RATE), losses, delays)


def _drives(count: int, with_losses: bool) -> list[Outcome]:
    first = 1000 * seed_and_parts()[0]
    return [supervised(_SITES[n % 2], _DRIVE, first + n, with_losses) for n in range(count)]


def right(report: Report) -> None:
    drives = _drives(_DRIVES, False)
    seeds, checked = sum(x.seeds for x in drives), np.mean([x.checked for x in drives])
    result = f"{seeds} messages in {_DRIVES * _DRIVE / 3600:g} h; checked for {checked:.0%} of it"
    report.row("an AMCL that is right", result, "none", not seeds)


def lost(report: Report) -> None:
    drives = _drives(4, True)
    seeds, losses = sum(x.seeds for x in drives), sum(x.losses for x in drives)
    delays = [delay for drive in drives for delay in drive.delays]
    result = f"{seeds} messages for {losses} losses, {len(delays)} of them rescued"
    report.row("an AMCL that is lost", result, "one each", seeds == losses == len(delays))
    result = f"{np.median(delays):.1f} s, and {max(delays):.1f} s at most"
    report.row(
        "the median time to a rescue, once we are localized", result, "3 s", max(delays) <= 3
    )


if __name__ == "__main__":
    with Report() as table:
        table.run((right, lost), seed_and_parts()[1])
