"""`vlc-loc tones`: what it keeps, how it parts floors, and the firmware that it writes."""

import ast
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from kit import tool
from kit.arduino import Arduinos

from vlc_localization import load_site
from vlc_localization.formats.firmware.boards import BAND, BOARDS

RATE = ("--sample-rate", 48000)


def write_site(name, ids, columns=4):
    """Lamps 2 m apart, each at a place that follows from its id."""
    seats = {led: divmod(led - 1, columns) for led in ids}
    vaps = {
        f"v{led}": {"position": [2.0 * x + 1, 2.0 * y + 1, 2.7], "led_ids": [led]}
        for led, (y, x) in seats.items()
    }
    high = [2.0 * columns, 2.0 * max(seats.values())[0] + 2, 1.0]
    keys = {"bounds_min": [0.0] * 3, "bounds_max": high, "vaps": vaps}
    keys = {"map": keys, "receiver": {"fixed_height": 0.2}}
    Path(name).write_text(yaml.safe_dump({"/**": {"ros__parameters": keys}}))
    return name


def swap_lamp(name, gone, new):
    tree = yaml.safe_load(Path(name).read_text())
    keys = tree["/**"]["ros__parameters"]["map"]
    keys["vaps"][f"v{gone}"]["led_ids"] = [new]
    keys["leds"] = {led: own for led, own in keys["leds"].items() if int(led) != gone}
    Path(name).write_text(yaml.safe_dump(tree))


def sent(name):
    """The code and the tone of each LED."""
    site = load_site(name)
    pairs = zip(site.codes.tolist(), site.leds.tone_hz.tolist(), strict=True)
    return dict(zip(site.leds.ids.tolist(), pairs, strict=True))


@pytest.mark.parametrize(("count", "columns", "rate"), [(12, 4, 48000), (64, 8, 24000)])
def test_installed_lamps_keep_their_tones_and_codes_unless_retuned(cli, count, columns, rate):
    write_site("plain.yaml", range(1, count + 1), columns)
    cli("tones", "plain.yaml", "--sample-rate", rate, "-o", "a.yaml")
    before = sent("a.yaml")
    swap_lamp("a.yaml", 3, 99)
    assert not cli("tones", "a.yaml", "-o", "b.yaml").err
    after = sent("b.yaml")
    assert np.isfinite(after.pop(99)[1]) and before.pop(3) and after == before
    assert not cli("check", "b.yaml").err
    cli("tones", "a.yaml", "--retune", "-o", "c.yaml")
    assert sent("c.yaml")[4] != before[4]


def test_an_earlier_output_is_not_retuned_by_way_of_the_plain_site(cli):
    command = ("tones", write_site("plain.yaml", range(1, 13)), *RATE, "-o", "site.yaml")
    cli(*command)
    before = sent("site.yaml")
    cli(*command)
    write_site("plain.yaml", range(2, 14))
    assert "--retune" in cli(*command, status=2).err and sent("site.yaml") == before
    cli(*command, "--retune")


@pytest.mark.parametrize("flags", [("--sample-rate", 16000), ("--board", "arduino")])
def test_a_kept_tone_that_cannot_work_is_refused_and_not_changed(cli, flags):
    cli("tones", "downlights", *RATE, "-o", "a.yaml")
    assert "--retune" in cli("tones", "a.yaml", *flags, "-o", "b.yaml", status=2).err
    assert not list(Path().glob("b*"))
    cli("tones", "a.yaml", *flags, "--retune", "-o", "b.yaml")


@pytest.mark.parametrize(("rate", "lowest"), [(48000, 10_000), (24000, 6000), (16000, 3000)])
def test_tones_are_as_high_as_there_is_room_for(cli, rate, lowest):
    cli("tones", "downlights", "--sample-rate", rate, "-o", "site.yaml")
    assert lowest < load_site("site.yaml").leds.tone_hz.min() < 1.1 * lowest


@pytest.mark.parametrize("rate", [48000, 16000], ids=["own tones", "shared tones"])
def test_floors_that_look_alike_are_warned_of_and_can_be_kept_apart(cli, rate):
    plain, floors = write_site("plain.yaml", range(1, 13)), ["0.yaml"]
    assert "alike" in cli("check", plain, "--floors", write_site("same.yaml", range(1, 13))).err
    assert not cli("check", plain, "--floors", write_site("other.yaml", range(13, 25))).err
    for name in ("0.yaml", "copy.yaml"):
        cli("tones", plain, "--sample-rate", rate, "-o", name)
    assert "0.yaml looks alike" in cli("check", "copy.yaml", "--floors", *floors).err
    for name in ("1.yaml", "2.yaml"):
        cli("tones", "copy.yaml", "--retune", "--floors", *floors, "-o", name)
        floors.append(name)
    for name in floors:
        assert not cli("check", name, "--floors", *floors).err
    codes, tones = zip(*{pair for name in floors for pair in sent(name).values()}, strict=True)
    assert len(set(codes)) == len(set(tones)) == len(codes), "a code has one tone in the building"
    assert (len(codes) == 36) == (rate == 48000)
    cli("tones", plain, *RATE, "--floors", "0.yaml", "-o", "0.yaml", "--force", status=2)


def test_check_reads_the_floors_that_a_site_lists_as_the_nodes_do(cli):
    Path("floors").mkdir()
    plain = write_site("plain.yaml", range(1, 13))
    cli("tones", plain, "--sample-rate", 48000, "-o", "floors/0.yaml")
    site = yaml.safe_load(Path("floors/0.yaml").read_text())
    site["/**"]["ros__parameters"]["floors"] = ["0.yaml", "1.yaml"]
    Path("floors/0.yaml").write_text(yaml.safe_dump(site))
    assert "1.yaml: cannot read it" in cli("check", "floors/0.yaml", status=2).err

    cli("tones", plain, "--sample-rate", 48000, "-o", "floors/1.yaml")
    assert cli("check", "floors/0.yaml", "--floors", "floors/1.yaml").err.count("looks alike") == 1
    assert "1.yaml looks alike" in cli("check", "floors/0.yaml").err
    cli("tones", plain, "--sample-rate", 16000, "--retune", "-o", "floors/1.yaml")
    assert "receiver node will refuse" in cli("check", "floors/0.yaml").err
    cli("tones", plain, *RATE, "--retune", "--floors", "floors/0.yaml", "-o", "floors/1.yaml")
    assert not cli("check", "floors/0.yaml").err


@given(st.sampled_from(list(BOARDS.values())), st.floats(*BAND))
def test_a_board_that_is_set_to_a_tone_of_its_own_sends_just_that(board, wanted):
    tone = board.made(np.array(wanted))
    assert board.made(tone) == tone and tone == pytest.approx(wanted, rel=0.06)


def test_a_lamp_stays_on_its_pin_and_no_file_of_the_users_is_replaced(cli):
    write_site("plain.yaml", range(1, 13))
    cli("tones", "plain.yaml", *RATE, "--board", "pico", "-o", "site.yaml")
    first, second = sorted(Path("site_firmware").glob("*/main.py"))
    before = first.read_text().splitlines()
    second.write_text("print('mine')\n")
    swap_lamp("site.yaml", 3, 13)
    assert cli("tones", "site.yaml", "--board", "pico", "-o", "site.yaml", "--force").err
    assert first.read_text().splitlines() == [line for line in before if "LED 3," not in line]
    assert second.read_text() == "print('mine')\n"


def test_the_arduino_sends_the_sites_tones_on_the_pins_that_are_printed(cli, tmp_path):
    arduinos = Arduinos(tmp_path)
    write_site("plain.yaml", range(1, 7))
    # The first board's tones need one prescaler, and the second's the other.
    band = ("--lowest", 3000, "--highest", 4800)
    printed = cli("tones", "plain.yaml", *RATE, *band, "--board", "arduino", "-o", "site.yaml").out
    boards = [arduinos.edges(each, 0.1) for each in sorted(tmp_path.glob("site_firmware/*/*.ino"))]
    tones = load_site("site.yaml").leds.tone_hz
    assert tones[2] < 1e6 / 256 < tones[3]
    for row, tone in zip(printed.splitlines()[1:7], tones, strict=True):
        *_, board, pin = row.split()
        halves = np.diff(boards[int(board) - 1][pin][0][5:])
        assert 0.5 / halves.mean() == pytest.approx(tone, rel=1e-5)
        assert np.ptp(halves) < 0.01 * halves.mean()


def test_the_pico_gets_one_slice_for_each_tone_and_micropython_compiles_it(cli):
    cli("tones", "downlights", *RATE, "--board", "pico", "-o", "site.yaml")
    programs, tones = sorted(Path("site_firmware").glob("*/main.py")), []
    for program in programs:
        lines = [line for line in program.read_text().splitlines() if line.startswith("send(")]
        calls = [ast.literal_eval(line.removeprefix("send")) for line in lines]
        assert len({pin // 2 % 8 for pin, _ in calls}) == len(calls)
        tones += [125e6 / round(Fraction(125_000_000, hertz)) for _, hertz in calls]
    assert tones == pytest.approx(load_site("site.yaml").leds.tone_hz, abs=0.005)
    for program in programs:
        compiling = f"compile(open('{program}').read(), 'main.py', 'exec')"
        subprocess.run([tool("micropython"), "-c", compiling], check=True)


def test_esphome_accepts_its_file_which_has_one_timer_for_each_tone(cli):
    cli("tones", "downlights", *RATE, "--board", "esphome", "-o", "site.yaml")
    command = [tool("esphome"), "config", "site_firmware/lamps_1.yaml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "WARNING" not in done.stderr, done.stdout + done.stderr
    config = yaml.load(done.stdout, yaml.BaseLoader)
    outputs = sorted(config["output"], key=lambda output: int(output["channel"]))
    assert [int(output["channel"]) // 2 for output in outputs] == list(range(8))
    actions = [action for each in config["esphome"]["on_boot"] for action in each["then"]]
    levels = {each["output.set_level"]["id"]: each["output.set_level"]["level"] for each in actions}
    assert levels == {output["id"]: "0.5" for output in outputs}
    for output, tone in zip(outputs, load_site("site.yaml").leds.tone_hz[:8], strict=True):
        hertz = int(float(output["frequency"]))
        counts = max(2**bits for bits in range(20) if hertz * 2**bits <= 80e6)
        for rounded in (round, int):  # as new and old releases of ESP-IDF do
            divider = rounded(256 * 80e6 / (hertz * counts)) / 256
            assert 80e6 / (divider * counts) == pytest.approx(tone, abs=0.005)
