"""Importing a package that only some users need."""

from importlib import import_module
from typing import Any

from .types import InputError


def extra(module: str, package: str, purpose: str) -> Any:
    """The module, or an InputError that says how to install `package` for `purpose`."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs `pip install {package}`. Where the system's Python refuses that, as "
            "on Ubuntu 24.04, add `--user --break-system-packages`, or use a virtual environment "
            "made with `--system-site-packages`"
        ) from None
