"""Input that is allowed, or nearly so, and is likely a mistake."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.rooms import ceiling
from vlc_localization import Estimator, InputError, Tracker, crlb, load_site
from vlc_localization.cli.advice import site_warnings
from vlc_localization.formats.sites.site_file import site_path

DOWNLIGHTS = site_path("downlights").read_text()


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("    receiver:", "receiver:", 2, "receiver.noise_variance is outside `ros__parameters:`"),
        ("    receiver:", "    publish_tf: banana\n    receiver:", 2, "publish_tf is 'banana'"),
        ("    receiver:", "    publish_tff: true\n    receiver:", 0, "did you mean publish_tf?"),
        ("    receiver:", "    unknown_gain: true\n    receiver:", 0, "estimator.unknown_gain?"),
        ("[3.0, 1.0, 2.7]", "[1.0, 1.0, 2.7]", 0, "LEDs 1 and 2 have one place"),
        ("[0.0, 0.0, 0.2]", "[0.0, 0.0, 15.0]", 0, "mount_position is over 5 m"),
    ],
)
def test_check_points_out_a_slip(cli, old, new, status, message):
    Path("site.yaml").write_text(DOWNLIGHTS.replace(old, new))
    assert message in cli("check", "site.yaml", status=status).err


def test_check_is_silent_on_the_samples_and_on_keys_for_other_nodes(cli):
    Path("site.yaml").write_text(DOWNLIGHTS + "    wheel_radius: 0.1\n    seed: 3\n")
    assert [cli("check", site).err for site in ("site.yaml", "paper_room")] == ["", ""]


def test_a_row_of_lamps_is_pointed_out_unless_the_bounds_are_on_one_side():
    site = ceiling(5, 1)
    assert "in one line" in next(site_warnings(site))
    one_side = replace(site, region=replace(site.region, bounds_min=(0, 1, 0)))
    assert not list(site_warnings(one_side))


def test_evaluate_points_out_a_true_z_that_is_the_photodiodes(cli):
    cli("simulate", "downlights", "-o", "log.csv", "--duration", 1)
    Path("site.yaml").write_text(DOWNLIGHTS.replace("[0.0, 0.0, 0.2]", "[0.0, 0.0, 0.5]"))
    cli("locate", "site.yaml", "log.csv", "-o", "fixes.csv")
    assert "z is always +0.30 m off" in cli("evaluate", "fixes.csv", "log.csv", "--no-plot").err
    assert "lower --skip" in cli("evaluate", "fixes.csv", "log.csv", "--skip", 99, status=2).err


def test_the_api_takes_a_normal_of_any_length_and_no_covariance_of_another_size():
    site = load_site("paper_room")
    assert crlb(site, [2, 2, 1], [0, 0, 2]) == crlb(site, [2, 2, 1])
    with pytest.raises(InputError, match="3 × 3"):
        Tracker(Estimator(site)).set_pose(1, 1, 0, np.eye(6))
