"""How many cores our programs take. The library leaves that to its caller."""

import os


def use_one_core() -> None:
    """Call this before NumPy loads. A user's own setting wins.

    Our matrices are small, so BLAS's threads gain nothing, and they spin on every core while idle.
    """
    os.environ.setdefault("OMP_NUM_THREADS", "1")
