"""Every published figure. Run one as `scripts/env python -m benchmarks.NAME`."""

from vlc_localization.threads import use_one_core

use_one_core()
