"""Indoor positioning from ceiling LEDs. `__all__` is the public API: docs/python.md."""

from pkgutil import extend_path

# Run from a checkout, this folder hides the installed one, which alone has the generated `msg`.
__path__ = extend_path(__path__, __name__)

from .estimation.estimator import Estimator
from .estimation.settings import EstimatorSettings
from .formats.logs import read_log
from .formats.site_file import load_site
from .model.attitude import Attitude
from .model.crlb import crlb
from .model.frame import Fix, Frame, Odometry, Reason, Record, Status
from .model.site import Site
from .model.types import InputError, InputWarning
from .simulation.settings import SimulationSettings
from .simulation.world import simulate
from .tracking.settings import TrackerSettings
from .tracking.tracker import Tracker

__version__ = "0.1.0"

__all__ = [
    "Attitude",
    "Estimator",
    "EstimatorSettings",
    "Fix",
    "Frame",
    "InputError",
    "InputWarning",
    "Odometry",
    "Reason",
    "Record",
    "SimulationSettings",
    "Site",
    "Status",
    "Tracker",
    "TrackerSettings",
    "crlb",
    "load_site",
    "read_log",
    "simulate",
]
