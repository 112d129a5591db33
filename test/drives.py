"""Simulated drives that several tests share."""

from vlc_localization import SimulationSettings, load_site, simulate

SITE = load_site("downlights")


def laps(duration, site=SITE, **settings):
    settings = {"path": "laps", "speed": 0.8, "rate": 10} | settings
    return list(simulate(site, duration, SimulationSettings(**settings)))
