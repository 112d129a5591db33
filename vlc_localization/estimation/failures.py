"""LEDs that fix after fix sets aside. A lamp that is out has no gain to be named by."""

from collections.abc import Collection

import numpy as np

from ..model.frame import Fix
from ..model.health import Finding, listed
from ..model.site import Site

_MEMORY = 0.05  # weight of the newest frame in an LED's failure rate
_FAILING = 0.6
_MOST_OUT = 2  # VAPs; more are a wall or a switch, which needs no mend


class Failures:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._rates: dict[int, float] = {}

    def counted(self, fix: Fix) -> Fix:
        rates = self._rates
        for led_id in fix.rejected_ids:
            rates[led_id] = (1 - _MEMORY) * rates.get(led_id, 0.0) + _MEMORY
        for led_id in rates.keys() & fix.used_ids if rates else ():
            rates[led_id] *= 1 - _MEMORY
        return fix

    def described(self, frozen: Collection[int]) -> tuple[list[Finding], dict[str, str]]:
        """Findings and figures. LEDs that are `frozen` have a finding of their own."""
        failing = sorted(led_id for led_id, rate in self._rates.items() if rate > _FAILING)
        ids = [led_id for led_id in failing if led_id not in frozen]
        index, known = self._site.index_of(np.array(ids, int))
        few = 0 < len(set(self._site.leds.vap[index[known]].tolist())) <= _MOST_OUT
        text = f"LED {listed(ids)} keeps failing, and is set aside: check if it is out or hidden"
        found = [Finding("failing", text, learnt=True)] if few else []
        return found, {"keep failing": " ".join(map(str, failing))}
