"""Whatever a command writes, under any of its flags, the next command reads."""

import csv
import json
import warnings
from pathlib import Path

import pytest

from vlc_localization import InputWarning, read_log
from vlc_localization.estimation.settings import METHODS

SHORT = ("--duration", 3, "--rate", 4)
TRACKS = ((), ("--track",), ("--smooth",))


def rows(path):
    with Path(path).open() as file:
        return list(csv.reader(file))


def without(path, *starts):
    table = rows(path)
    kept = [at for at, name in enumerate(table[0]) if not name.startswith(starts)]
    Path(path).write_text("".join(",".join(row[at] for at in kept) + "\n" for row in table))


def locate_and_evaluate(cli, site, *flags):
    cli("locate", site, "log.csv", "-o", "fixes.csv", *flags)
    assert len({len(row) for row in rows("fixes.csv")}) == 1
    scored = cli("evaluate", "fixes.csv", "log.csv", "--json", "--no-plot", "--tum", "tum")
    assert json.loads(scored.out)["frames"] == len(list(read_log("log.csv"))) > 2
    return json.loads(scored.out)


@pytest.mark.parametrize("flags", TRACKS, ids=str)
@pytest.mark.parametrize(
    "lacking", [(), ("odom",), ("odom", "yaw", "z"), ("rss_1", "rss_5")], ids=str
)
def test_evaluate_reads_the_fixes_of_any_log(cli, flags, lacking):
    cli("simulate", "downlights", "-o", "log.csv", *SHORT)
    without("log.csv", *lacking)
    assert locate_and_evaluate(cli, "downlights", *flags)["error_m"]["median"] < 0.15
    own = ("--truth", "tum/estimate.tum", "--json", "--no-plot")
    assert json.loads(cli("evaluate", "fixes.csv", "log.csv", *own).out)["error_m"]["median"] < 1e-5


@pytest.mark.parametrize("flags", TRACKS, ids=str)
@pytest.mark.parametrize("method", METHODS)
def test_evaluate_reads_the_fixes_of_any_method(cli, flags, method):
    cli("simulate", "paper_room", "-o", "log.csv", "--duration", 1, "--rate", 4)
    locate_and_evaluate(cli, "paper_room", "--method", method, *flags)


@pytest.mark.parametrize("flags", TRACKS, ids=str)
@pytest.mark.parametrize(
    "faults", [("--gain", 0), ("--max-leds", 5), ("--tilt-deg", 10), ("--drop-rate", 0.5)], ids=str
)
def test_any_simulated_log_is_located_and_scored(cli, flags, faults):
    cli("simulate", "downlights", "-o", "log.csv", *SHORT, *faults)
    locate_and_evaluate(cli, "downlights", *flags)


@pytest.mark.parametrize("flags", TRACKS, ids=str)
@pytest.mark.parametrize(
    "order",
    [(0, 1, 2, 4, 3, 5, 6, 7), (0, 1, 2, 2, 3, 4), (*range(9), 0, 9, 10), (*range(8), *range(8))],
    ids=["a late row", "a repeated row", "a very late row", "a loop"],
)
def test_evaluate_reads_the_fixes_of_a_log_that_is_out_of_order(cli, flags, order):
    cli("simulate", "downlights", "-o", "log.csv", *SHORT)
    header, *lines = Path("log.csv").read_text().splitlines(keepends=True)
    Path("log.csv").write_text(header + "".join(lines[at] for at in order))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        errors = locate_and_evaluate(cli, "downlights", *flags)["error_m"]
    is_carried_back = order.count(1) > 1
    assert errors["median" if is_carried_back else "p95"] < 0.1


def test_each_command_that_writes_a_site_reads_what_the_one_before_wrote(cli):
    lamps = "".join(f"{3 * y + x},{2 * x},{2 * y},2.7\n" for x in range(3) for y in range(2))
    Path("lamps.csv").write_text(f"id,x,y,z\n{lamps}")
    cli("site", "lamps.csv", "--height", 0.2, "-o", "site.yaml")
    cli("simulate", "site.yaml", "-o", "log.csv", "--rate", 1, "--duration", 40)
    for command, *flags in (
        ("tones", "--sample-rate", 48000),
        ("calibrate", "log.csv"),
        ("plan", "--starts", 1, "--move"),
        ("tones", "--sample-rate", 44100, "--window", 0.1),
    ):
        printed = cli(command, "site.yaml", *flags, "-o", "site.yaml", "--force")
        assert "\r" not in printed.out + printed.err, "progress is for a terminal"
        assert "ok: 6 LEDs" in cli("check", "site.yaml").out
    cli("simulate", "site.yaml", "-o", "drive.wav", "--duration", 0.3)
    cli("demodulate", "site.yaml", "drive.wav", "-o", "light.csv")
    for flags in TRACKS:
        said = cli("locate", "site.yaml", "light.csv", "-o", "fixes.csv", *flags).err
        assert "3/3" in said and ("has no odometry" in said) == bool(flags)


@pytest.mark.parametrize(
    ("header", "names"), [("", "t,_,x,y"), ("clock,n,east,north\n", "clock=t,east=x,north=y,n=_")]
)
def test_the_columns_of_a_truth_file_can_be_named(cli, header, names):
    cli("simulate", "downlights", "-o", "log.csv", *SHORT)
    expected = locate_and_evaluate(cli, "downlights")["error_m"]["median"]
    poses = (f"{r.frame.stamp},7,{r.truth.x},{r.truth.y}\n" for r in read_log("log.csv"))
    Path("truth.csv").write_text(header + "".join(poses))
    command = ("evaluate", "fixes.csv", "log.csv", "--no-plot", "--json", "--truth", "truth.csv")
    assert "as in --truth-columns t,x,y" in cli(*command, status=2).err
    printed = cli(*command, "--truth-columns", names)
    assert json.loads(printed.out)["error_m"]["median"] == pytest.approx(expected, rel=1e-3)
    assert not printed.err
    for wrong, message in (("t,x,y", "--truth-columns names 3"), ("t,_,x,z", "must name t, x")):
        assert message in cli(*command, "--truth-columns", wrong, status=2).err
