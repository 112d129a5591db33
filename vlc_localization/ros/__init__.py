"""The nodes. No other folder imports ROS."""

from ..threads import use_one_core

use_one_core()
