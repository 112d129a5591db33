"""Each folder here holds what one release wrote, and a program that was written against it."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from vlc_localization import load_site, read_log
from vlc_localization.formats.fixes import read_fixes


@pytest.fixture(params=["b5137c2"])
def release(request):
    return Path(__file__).parent / request.param


def places(path):
    return np.array([fix.position for fix in read_fixes(Path(path))])


def test_its_program_runs(release, capsys):
    runpy.run_path(str(release / "program.py"))
    assert "missing.yaml" in capsys.readouterr().out


def test_its_site_and_log_open_whole(release, cli):
    assert cli("check", release / "site.yaml").err == ""
    assert np.ptp(load_site(release / "site.yaml").leds.power) > 1
    table = np.loadtxt(release / "log.csv", delimiter=",", skiprows=1)
    records = list(read_log(release / "log.csv"))
    np.testing.assert_array_equal([r.frame.rss for r in records], table[:, 1:13])
    np.testing.assert_array_equal([[*r.odometry, *r.truth] for r in records], table[:, -7:])


@pytest.mark.parametrize(
    ("log", "flags", "stored", "limit"),
    [
        ("log.csv", [], "fixes.csv", 0.003),
        ("bag", [], "bag_fixes.csv", 0.003),
        ("log.csv", ["--track"], "track.csv", 0.03),
    ],
)
def test_its_input_gives_its_fixes(release, cli, log, flags, stored, limit):
    if log == "bag":
        pytest.importorskip("rosbags", reason="the extra `bags` is not installed")
    cli("locate", release / "site.yaml", release / log, "-o", "new.csv", *flags)
    old_header, new_header = (
        Path(path).read_text().splitlines()[0] for path in (release / stored, "new.csv")
    )
    assert new_header.startswith(old_header)
    gaps = np.linalg.norm(places("new.csv") - places(release / stored), axis=1)
    assert np.quantile(gaps, 0.9) < limit


@pytest.mark.parametrize("stored", ["fixes.csv", "track.csv"])
def test_its_fixes_are_scored(release, cli, stored):
    printed = cli("evaluate", release / stored, release / "log.csv", "--no-plot").out
    assert "60 of 60 frames" in printed and ("heading" in printed) == (stored == "track.csv")
