import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes

from vlc_localization import Fix, Status
from vlc_localization.calibration.scoring import Alignment, Score, best_alignment
from vlc_localization.model.frame import Truth


def summary(cli, *arguments):
    return json.loads(cli("evaluate", "fixes.csv", *arguments, "--json", "--no-plot").out)


@pytest.fixture
def log(cli):
    """The log's columns by name, beside its track in fixes.csv."""
    cli("simulate", "downlights", "-o", "log.csv", "--duration", 20, "--rate", 5)
    cli("locate", "downlights", "log.csv", "--track", "-o", "fixes.csv")
    return np.genfromtxt("log.csv", delimiter=",", names=True)


def test_the_best_alignment_is_the_procrustes_one():
    random = np.random.default_rng(0)
    places = random.normal(size=(30, 2))
    targets = places @ [[-0.6, 0.8], [-0.8, -0.6]] + random.normal([5, -2], 0.1, (30, 2))
    rotation, _ = orthogonal_procrustes(places - places.mean(0), targets - targets.mean(0))
    expected = (places - places.mean(0)) @ rotation + targets.mean(0)
    np.testing.assert_allclose(best_alignment(places, targets).moved(places), expected)


def test_a_quarter_turn_swaps_the_variances():
    variances = np.diag([1.0, 4, 9, 16])
    fix = Fix(
        0,
        Status.OK,
        position=np.array([1.0, 0, 2]),
        covariance=variances[:3, :3],
        yaw=3.0,
        pose_covariance=variances,
    )
    moved = Alignment(math.pi / 2, np.array([10, 20])).moved_fix(fix)
    np.testing.assert_allclose([*moved.position, moved.yaw], [10, 21, 2, 3 - 1.5 * math.pi])
    np.testing.assert_allclose(moved.pose_covariance, np.diag([4, 1, 9, 16]), atol=1e-12)
    np.testing.assert_allclose(moved.covariance, np.diag([4, 1, 9]), atol=1e-12)


def test_an_aligned_score_does_not_depend_on_the_truths_frame(cli, log):
    place = (log["x"] + 1j * log["y"]) * np.exp(2j) + 4000 - 7j
    poses = [log["t"], place.real, place.imag, log["z"], log["yaw"] + 2]
    np.savetxt("truth.txt", np.transpose(poses), header="t x y z yaw")
    own, other = (
        summary(cli, "log.csv", "--align", *flags) for flags in ([], ["--truth", "truth.txt"])
    )
    for key in ("error_m", "heading_error_deg", "ellipse_95_coverage", "claimed_rmse_m"):
        assert other[key] == pytest.approx(own[key], rel=1e-3)
    assert other["alignment"]["turn_deg"] == pytest.approx(math.degrees(2), abs=0.5)
    assert own["error_m"]["rmse"] <= summary(cli, "log.csv")["error_m"]["rmse"]


def test_the_truth_that_it_exports_scores_the_same_and_is_not_overwritten(cli, log):
    own = summary(cli, "log.csv", "--tum", "tum")
    again = summary(cli, "log.csv", "--truth", "tum/truth.tum")
    assert again["error_m"] == pytest.approx(own["error_m"], rel=1e-3)
    flags = ["--truth", "tum/truth.tum", "--tum", "tum"]
    assert "is an input too" in cli("evaluate", "fixes.csv", "log.csv", *flags, status=2).err


def test_the_plot_has_lamps_only_with_a_site(cli, log):
    for flags in ([], ["--site", "downlights"]):
        cli("evaluate", "fixes.csv", "log.csv", "--plot", "plot.svg", *flags)
        drawn = Path("plot.svg").read_text()
        assert all(text in drawn for text in ("over time", "Heading error", "worst 5 %"))
        assert ("<!-- lamp -->" in drawn) == bool(flags)


def test_a_plot_that_fails_leaves_no_other_output(cli, log):
    cli("evaluate", "fixes.csv", "log.csv", "--plot", "plot.doc", "--tum", "new/tum", status=2)
    assert {path.name for path in Path().iterdir()} == {"log.csv", "fixes.csv"}


def test_thinning_a_long_log_keeps_its_worst_fix_and_its_miss():
    score, truth = Score(), Truth(0, 0, math.nan, math.nan)
    for count in range(9000):
        place = None if count == 77 else np.array([5.0 if count == 1235 else 0.01, 0, 0])
        score.add(Fix(count, Status.OK, position=place, covariance=np.eye(3)), truth)
    assert len(score.peaks) == len(score.samples) <= 4000
    assert [peak.worst[0].stamp for peak in score.peaks if peak.error > 1] == [1235]
    assert [peak.miss[0].stamp for peak in score.peaks if peak.miss] == [77]
