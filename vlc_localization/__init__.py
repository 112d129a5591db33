"""Indoor positioning from ceiling LEDs. `__all__` is the public API: docs/python.md."""

from importlib import import_module
from pkgutil import extend_path

# Run from a checkout, this folder hides the installed one, which alone has the generated `msg`.
__path__ = extend_path(__path__, __name__)

# The names load on first use, so that `vlc-loc` can catch Ctrl-C before NumPy is imported.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from .estimation.settings import EstimatorSettings
    from .formats.logs import read_log
    from .formats.sites.site_file import load_site
    from .model.attitude import Attitude
    from .model.crlb import crlb
    from .model.frame import Fix, Frame, Odometry, Reason, Record, Status
    from .model.site import Site
    from .model.types import InputError, InputWarning
    from .simulation.settings import SimulationSettings
    from .simulation.world import simulate
    from .tracking.settings import TrackerSettings
    from .views import Estimator, Tracker

__version__ = "0.2.0"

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

_HOMES = {
    "estimation.settings": ("EstimatorSettings",),
    "formats.logs": ("read_log",),
    "formats.sites.site_file": ("load_site",),
    "model.attitude": ("Attitude",),
    "model.crlb": ("crlb",),
    "model.frame": ("Fix", "Frame", "Odometry", "Reason", "Record", "Status"),
    "model.site": ("Site",),
    "model.types": ("InputError", "InputWarning"),
    "simulation.settings": ("SimulationSettings",),
    "simulation.world": ("simulate",),
    "tracking.settings": ("TrackerSettings",),
    "views": ("Estimator", "Tracker"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f".{module}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
