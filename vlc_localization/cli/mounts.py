"""The photodiode's mount, where a bag has it."""

import argparse
import warnings
from dataclasses import replace
from itertools import islice

from ..formats.bags.messages import is_bag
from ..model.frame import mounted
from ..model.site import Site
from ..model.types import InputError
from .arguments import records_from

_FIRST_FRAMES = 20


def mounted_as_in_log(site: Site, arguments: argparse.Namespace) -> Site:
    """For a fit, which takes one mount: as the node does, take it from a bag's transforms."""
    if not is_bag(arguments.log):
        return site
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mounts = [r.frame.mount for r in islice(records_from(arguments, False), _FIRST_FRAMES)]
    if len(set(filter(None, mounts))) > 1:
        raise InputError(
            f"{arguments.log} has several photodiodes, or one that moves on the base; record one "
            "that is fixed"
        )
    return replace(site, receiver=mounted(site.receiver, mounts[-1])) if mounts else site
