"""The photodiode's mount, where a bag has it."""

import argparse

from ..formats.bag import mount_in_bag
from ..formats.bag_messages import BagSettings, is_bag
from ..model.site import Site
from ..streams.motion import with_mount
from .arguments import settings_from


def mounted_as_in_log(site: Site, arguments: argparse.Namespace) -> Site:
    """As the node does, take the mount from a bag's static transforms."""
    if not is_bag(arguments.log):
        return site
    mount = mount_in_bag(arguments.log, settings_from(arguments, BagSettings()))
    return site if mount is None else with_mount(site, mount)
