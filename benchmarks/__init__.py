"""Every published figure. Run one as `scripts/env python -m benchmarks.NAME`."""
