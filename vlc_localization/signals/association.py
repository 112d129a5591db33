"""Data association: which spectral line is which lamp's, when no clock is exact.

A lamp's line lies at its tone, moved by two relative errors: the converter's, which all lamps
share, and the lamp's own. The shared error has a posterior on a grid, for each of two kinds of
site: one whose lamps have crystals, and one whose lamps do not. A line is given to a lamp only if
hardly any of that posterior gives it to another.

In array shapes, L is the number of lamps, P of lines, and G of points of the grid. An *owner* array
(P,) holds each line's lamp, or −1.
"""

import numpy as np

from ..model.types import Array
from .clock_errors import CRYSTAL, GRID_STEP, lamp_density, normal_density, uniform_density
from .clocks import LIT_SIGMAS
from .lines import RESOLUTION, Lines
from .periodogram import HANN_BANDWIDTH
from .settings import DemodulatorSettings

CLOSEST = 0.25  # bins of 1 / block: no fit separates tones that are nearer

_RISK = 0.005  # that a line is given to the wrong lamp
_SECOND_CLAIM = 0.05  # the most that a second line may have of the claims on a lamp
_EXACT_CONVERTER = 0.7  # the probability that it has a crystal, and divides it evenly
_CLUTTER = 0.3  # the density of other lines, for each unit of log frequency
_OTHER_LINES = 50  # are considered besides two for each tone; an unfiltered signal has thousands
_DRIFT = 1e-3 / 60  # of a resonator's frequency in a second, as it warms
_RESTARTED = 0.1  # the probability that a lamp which was dark is back at an unrelated frequency
_MIN_TOLERANCE = 0.2  # bins of 1 / block: a timer's divider misses a low tone by this


class Association:
    """Where to fit each lamp's tone, and whose readings cannot be trusted.

    `bin_hz` is 1 / the length of the block that is fitted. A tone that is `shared` (L,) has a line
    for each of its lamps, and the strongest is followed. Unless the sample rate `is_stated`, it was
    measured, and is not expected to be exact.
    """

    def __init__(
        self,
        tones: Array,
        shared: Array,
        bin_hz: float,
        settings: DemodulatorSettings,
        is_stated: bool = True,
    ) -> None:
        count = len(tones)
        self._tones, self._shared, self._bin_hz = tones, shared, bin_hz
        tolerance = max(settings.tolerance, settings.clock_ppm * 1e-6)
        self.tolerance = np.maximum(tolerance, _MIN_TOLERANCE * bin_hz / tones)  # relative

        steps = round((1.3 * settings.rate_tolerance + 4 * CRYSTAL) / GRID_STEP)
        self._grid = GRID_STEP * np.arange(-steps, steps + 1)
        self._prior = is_stated * _EXACT_CONVERTER * normal_density(self._grid, CRYSTAL)
        self._prior += (1 - _EXACT_CONVERTER) * uniform_density(self._grid, settings.rate_tolerance)
        self._posterior = np.tile(self._prior / (2 * self._prior.sum()), (2, 1))  # (2, G)

        # Each lamp's last bright line: its frequency, its time, and its log likelihood (L, 2, G).
        self._last_hertz, self._last_time = np.full(count, np.nan), np.zeros(count)
        self._log_likelihood = np.zeros((count, *self._posterior.shape))
        self._last_seen_hertz = np.full(count, np.nan)  # of its last line, however faint
        self._was_lit = np.zeros(count, bool)  # in the last search
        self._last_strays: Array | None = None  # Hz

        self.hertz = tones.copy()  # where to fit each lamp
        self.sigma = np.full(count, np.inf)  # of `hertz`; infinite for a lamp with no line
        self.leeway = np.zeros(count)  # Hz by which a lamp that was never seen may be off `hertz`
        self.muted = np.zeros(count, bool)  # the light at `hertz` may be another lamp's
        self.muted_if_lit = np.zeros(count, bool)  # it is dark, but another lamp may appear there
        self.unfitted = np.zeros(count, bool)  # it is too near another that is fitted in its place
        self.confused: set[tuple[int, ...]] = set()  # groups of lamps that cannot be told apart
        self.strays = Lines(*np.zeros((4, 0)))  # the steady lines that are no lamp's
        self.strongest = 0.0  # the largest amplitude of a line that is some lamp's

    @property
    def has_line(self) -> Array:
        """Which lamps (L,) were found in the last search."""
        return np.isfinite(self.sigma)

    @property
    def has_crystals(self) -> bool:
        """Whether it is certain that nearly all lamps have them."""
        return bool(self._posterior[1].sum() < _RISK)

    @property
    def shared_error(self) -> tuple[float, float]:
        """The mean and the sigma of the share by which all tones seem high."""
        posterior = self._posterior.sum(axis=0)
        mean = posterior @ self._grid
        return float(mean), float(posterior @ (self._grid - mean) ** 2) ** 0.5

    def update(self, lines: Lines, seconds: float, span: float) -> None:
        """Take the lines that were found in the `span` seconds up to the time `seconds`."""
        lines = lines.take(np.arange(len(lines.hertz)) < 2 * len(self._tones) + _OTHER_LINES)
        block_noise = lines.noise * (span * self._bin_hz / HANN_BANDWIDTH) ** 0.5
        is_lit = lines.amplitude > LIT_SIGMAS * block_noise
        owner = self._continued(lines, span)
        self._remember(lines, np.where(is_lit, owner, -1), seconds)
        # This gate (P, L) only keeps the arrays small: no lamp's line is further from its tone.
        reach = self._grid[-1] + 2 * self.tolerance
        in_gate = np.abs(np.log(lines.hertz[:, None] / self._tones)) < reach
        # Each certain pair narrows the shared error, which may make more pairs certain.
        while True:
            in_gate[owner >= 0] = False
            in_gate[:, self._owners(owner) & ~self._shared] = False
            chance, claim = self._update_posterior(lines, in_gate, seconds)
            lamp, is_certain = self._likeliest_lamps(chance, claim)
            if not is_certain.any():
                break
            owner[is_certain] = lamp[is_certain]
            self._remember(lines, np.where(is_lit, owner, -1), seconds)
        self._was_lit = self._owners(owner[is_lit])

        is_stray = (owner < 0) & (chance.sum(axis=1) <= 0.5)
        is_contested = (owner < 0) & ~is_stray
        self.strongest = lines.amplitude[~is_stray].max(initial=0)
        self._keep_strays(lines.take(is_stray & is_lit))
        self._place_lamps(lines, owner)
        is_unplaced = ~self.has_line
        self._mute_contested(lines.take(is_contested), chance[is_contested], is_lit[is_contested])
        self._mute_crowded()
        self._guard_unplaced(is_unplaced, lines.hertz[is_stray & is_lit])

    def _owners(self, owner: Array) -> Array:
        """Which lamps (L,) own a line."""
        return np.isin(np.arange(len(self._tones)), owner)

    def _continued(self, lines: Lines, span: float) -> Array:
        """The owners of the lines that are just where one lit lamp was in the last search."""
        is_near = np.abs(lines.hertz[:, None] - self._last_hertz) < RESOLUTION / span
        same = self._was_lit & is_near
        same &= (same.sum(axis=0) == 1) & (same.sum(axis=1, keepdims=True) == 1)
        return np.where(same.any(axis=1), same.argmax(axis=1), -1)

    def _remember(self, lines: Lines, owner: Array, seconds: float) -> None:
        lamp, lines = _strongest_of_each(lines, owner)
        self._last_hertz[lamp], self._last_time[lamp] = lines.hertz, seconds
        self._log_likelihood[lamp] = np.log(self._density(lines, lamp) + _CLUTTER)

    def _density(self, lines: Lines, lamp: Array) -> Array:
        """The density (P, 2, G) of each line's frequency, if it is from its `lamp` (P,)."""
        own_error = np.log(lines.hertz / self._tones[lamp])[:, None] - self._grid
        sigma = np.hypot(CRYSTAL, lines.sigma / lines.hertz)[:, None]
        return lamp_density(own_error, self.tolerance[lamp, None], sigma)

    def _update_posterior(
        self, lines: Lines, in_gate: Array, seconds: float
    ) -> tuple[Array, Array]:
        """Update the posterior of the shared error with the pairs (P, L) that are `in_gate`.

        Returns the probability (P, L) that a line is a lamp's, and its claim (P, L) on that lamp.
        """
        line, lamp = np.nonzero(in_gate)
        pairs = lines.take(line)
        density = self._density(pairs, lamp)
        # A lamp that was seen before is expected near where it was.
        was_seen = np.isfinite(self._last_hertz[lamp])
        drift = np.minimum(_DRIFT * (seconds - self._last_time[lamp]), self.tolerance[lamp])
        sigma = np.hypot(np.hypot(drift, CRYSTAL), 2 * pairs.sigma / pairs.hertz)
        as_before = normal_density(np.log(pairs.hertz / self._last_hertz[lamp]), sigma)
        density[was_seen] *= _RESTARTED
        density[was_seen] += (1 - _RESTARTED) * as_before[was_seen, None, None]

        _, first_pair, line_of_pair = np.unique(line, return_index=True, return_inverse=True)
        of_line = np.add.reduceat(density, first_pair) + _CLUTTER
        log_posterior = np.log(self._prior + 1e-300) + self._log_likelihood.sum(axis=0)
        log_posterior += np.log(of_line).sum(axis=0)
        self._posterior = np.exp(log_posterior - log_posterior.max())
        self._posterior /= self._posterior.sum()

        chance, claim = np.zeros((2, *in_gate.shape))
        chance[in_gate] = (density / of_line[line_of_pair] * self._posterior).sum(axis=(1, 2))
        # A faint line beside a strong one is more likely some by-product of it.
        claim[in_gate] = (density * self._posterior).sum(axis=(1, 2)) * pairs.amplitude
        return chance, claim

    def _likeliest_lamps(self, chance: Array, claim: Array) -> tuple[Array, Array]:
        """Each line's likeliest lamp (P,), and whether that is certain."""
        lamp, of_any_lamp = chance.argmax(axis=1), chance.sum(axis=1)
        pair = np.arange(len(lamp)), lamp
        has_one_lamp = (of_any_lamp > 0.5) & (chance[pair] > (1 - _RISK) * of_any_lamp)
        is_only_line = claim[pair] > (1 - _SECOND_CLAIM) * claim.sum(axis=0)[lamp]
        return lamp, has_one_lamp & (is_only_line | self._shared[lamp])

    def _keep_strays(self, strays: Lines) -> None:
        """A faint one that shows in one search only is the trace of a shadow or of lost samples."""
        before = strays.hertz if self._last_strays is None else self._last_strays
        is_steady = (np.abs(strays.hertz[:, None] - before) < self._bin_hz / 10).any(axis=1)
        self.strays = strays.take(is_steady | (strays.amplitude > self.strongest / 2))
        self._last_strays = strays.hertz

    @property
    def _expected_hertz(self) -> Array:
        return self._tones * np.exp(self.shared_error[0])

    def _place_lamps(self, lines: Lines, owner: Array) -> None:
        """Put each lamp at its last line, or where it is expected if it has never had one."""
        lamp, owned = _strongest_of_each(lines, owner)
        last = self._last_seen_hertz
        last[lamp] = owned.hertz
        self.hertz = np.where(np.isnan(last), self._expected_hertz, last)
        self.sigma = np.full(len(last), np.inf)
        self.sigma[lamp] = owned.sigma

    def _mute_contested(self, lines: Lines, chance: Array, is_lit: Array) -> None:
        """Mute the lamps that might own these lines, which are some lamp's but of no known one."""
        self.muted[:], self.confused = False, set()
        for line, of_lamps in enumerate(chance):
            lamps = np.flatnonzero(of_lamps > _RISK * of_lamps.sum() / 4)
            self.muted[lamps] = True
            if is_lit[line]:
                self.confused.add(tuple(lamps.tolist()))
            # The line is still fitted in one lamp's place, so that it does not leak into others.
            if len(free := lamps[~self.has_line[lamps]]):
                lamp = free[of_lamps[free].argmax()]
                self.hertz[lamp], self.sigma[lamp] = lines.hertz[line], lines.sigma[line]

    def _mute_crowded(self) -> None:
        """Of lamps that are too close to be separated, one is fitted: if possible, a lit one."""
        count, has_line = len(self._tones), self.has_line
        is_close = np.abs(self.hertz[:, None] - self.hertz) < CLOSEST * self._bin_hz
        np.fill_diagonal(is_close, False)
        rank = np.arange(count) - count * has_line
        self.unfitted = (is_close & (rank < rank[:, None])).any(axis=1)
        both_have_lines = is_close & has_line & has_line[:, None]
        self.confused |= set(map(tuple, np.argwhere(np.triu(both_have_lines)).tolist()))
        self.muted |= self.unfitted | both_have_lines.any(axis=1)

    def _guard_unplaced(self, is_unplaced: Array, stray_hertz: Array) -> None:
        """Keep the lamps (L,) that own no line from reading a stray's light, or each other's."""
        bins = np.abs(self.hertz[:, None] - stray_hertz) / self._bin_hz
        is_beside_stray = ((bins < 1) & (bins > _MIN_TOLERANCE)).any(axis=1)
        self.muted |= is_unplaced & is_beside_stray

        expected = self._expected_hertz
        own_error = 4 * CRYSTAL if self.has_crystals else self.tolerance
        leeway = (own_error + 3 * self.shared_error[1]) * expected
        self.leeway = leeway * np.isnan(self._last_seen_hertz)
        may_appear = np.abs(self.hertz[:, None] - expected) < leeway + self._bin_hz / 2
        np.fill_diagonal(may_appear, False)
        self.muted_if_lit = is_unplaced & (may_appear & is_unplaced).any(axis=1)


def _strongest_of_each(lines: Lines, owner: Array) -> tuple[Array, Lines]:
    """The lamps that own a line, and the strongest line of each."""
    lamp, first = np.unique(owner, return_index=True)
    return lamp[lamp >= 0], lines.take(first[lamp >= 0])
