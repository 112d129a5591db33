"""What each kind of board can send: on which pins, and at which frequencies."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.types import Array

# The firmware switches a lamp fully, which IEEE 1789 calls of low risk only above 1250 Hz.
BAND = (1250.0, 100_000.0)

_AVR_CLOCK = 16e6
_PICO_CLOCK = 125e6
_ESP32_CLOCK = 80e6
_AVR_MAX_TICKS = 256  # two of its three timers have 8 bits
_ESP32_FRACTION = 256  # its divider has 8 bits after the point
_DECIMALS = 2  # of a tone in hertz


class Board(NamedTuple):
    pins: tuple[str, ...]  # one on each timer, since a timer makes one frequency
    timer_hz: Callable[[Array], Array]  # what a timer makes of the frequencies that it is set to
    code: Callable[[int, str, float], str]  # for one lamp, from its pin's index and name, and tone
    template: str
    file: str  # with {name} for the board's

    def made(self, wanted: Array) -> Array:
        """The tones that the board really sends in place of those `wanted`."""
        return self.timer_hz(wanted).round(_DECIMALS)

    def wiring(self, led_id: int) -> tuple[int, int]:
        """The number of an LED's board, and the index of its pin.

        They follow from its id alone, so that no lamp is rewired when another comes or goes.
        """
        board, index = divmod(led_id - 1, len(self.pins))
        return board + 1, index


def _avr_timer(wanted: Array) -> tuple[Array, Array]:
    """The prescaler, and the ticks after which the pin toggles. All three timers can do these."""
    prescaler = np.where(np.round(_AVR_CLOCK / (2 * 8 * wanted)) <= _AVR_MAX_TICKS, 8, 64)
    return prescaler, np.round(_AVR_CLOCK / (2 * prescaler * wanted))


def _avr_hz(wanted: Array) -> Array:
    prescaler, ticks = _avr_timer(wanted)
    return _AVR_CLOCK / (2 * prescaler * ticks)


def _avr_code(_index: int, pin: str, tone: float) -> str:
    prescaler, ticks = _avr_timer(np.array(tone))
    return f"  sendOn{pin}({int(prescaler)}, {int(ticks)});  // {{note}}"


def _pico_hz(wanted: Array) -> Array:
    """MicroPython takes whole hertz, and counts the nearest whole number of cycles."""
    return _PICO_CLOCK / np.round(_PICO_CLOCK / np.round(wanted))


def _pico_code(_index: int, pin: str, tone: float) -> str:
    return f"send({pin.removeprefix('GP')}, {round(tone)})  # {{note}}"


def _esp32_hz(wanted: Array) -> Array:
    """ESPHome gives the counter as many bits as it can, which leaves a divider from 1 to 2."""
    fastest = _ESP32_CLOCK / 2 ** np.floor(np.log2(_ESP32_CLOCK / wanted))
    return fastest * _ESP32_FRACTION / np.round(fastest * _ESP32_FRACTION / wanted)


def _esphome_code(index: int, pin: str, tone: float) -> str:
    # Channels 2n and 2n + 1 share a timer. With the frequency rounded down, the divider is the
    # same whether ESP-IDF rounds it or cuts it off.
    name = f"lamp_on_{pin.lower()}"
    return f"""\
  {name}:  # {{note}}
    output:
      - platform: ledc
        id: {name}
        pin: {pin}
        channel: {2 * index}
        frequency: {math.floor(tone)}Hz
    esphome:
      on_boot:
        - output.set_level:
            id: {name}
            level: 50%"""


BOARDS = {
    "arduino": Board(("D6", "D9", "D11"), _avr_hz, _avr_code, "arduino.in", "{name}/{name}.ino"),
    "pico": Board(
        tuple(f"GP{pin}" for pin in range(0, 16, 2)),
        _pico_hz,
        _pico_code,
        "pico.in",
        "{name}/main.py",
    ),
    "esphome": Board(
        tuple(f"GPIO{pin}" for pin in (18, 19, 21, 22, 23, 25, 26, 27)),
        _esp32_hz,
        _esphome_code,
        "esphome.in",
        "{name}.yaml",
    ),
}
