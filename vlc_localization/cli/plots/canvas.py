"""What all figures share."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from ...formats.outputs import replacing
from ...model.building.floor_plan import FREE, OCCUPIED
from ...model.site import Site
from ...model.types import Array, InputError

_MAX_LABELS = 40
_MAX_PIXELS = 500  # along a floor plan
_OUTER_WALL = 0.3  # m beyond the bounds
_CELL_COLOURS = np.array([[0, 0, 0, 0], [225, 225, 225, 160], [25, 25, 25, 255]], np.uint8)


@contextmanager
def figure(
    path: Path,
    rows: int,
    columns: int,
    size: tuple[float, float],
    sharey: bool = False,
    **grid: Any,
) -> Iterator[Any]:
    """Yield a flat array of axes, and save the figure afterwards."""
    kind = path.suffix.lower().lstrip(".") or "png"
    if kind not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: cannot draw a .{kind} file; name a .png, .svg or .pdf")
    style: Any = {"text.usetex": False, "font.size": 10, "grid.alpha": 0.3}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Figure(figsize=size, layout="constrained")
        yield canvas.subplots(rows, columns, squeeze=False, sharey=sharey, gridspec_kw=grid).ravel()
        # Names from the user's files are text, even with a $ in them.
        for text in set(canvas.findobj(Text)):
            text.set_text(text.get_text().replace("$", r"\$"))
        drawn = io.BytesIO()  # since Pillow's encoders overlook a write that was cut short
        canvas.savefig(drawn, format=kind, dpi=110, bbox_inches="tight")
        with replacing(path) as scratch:
            scratch.write_bytes(drawn.getvalue())


def map_and_chart(path: Path, places: Array) -> AbstractContextManager[Any]:
    """A `figure` for a plan of `places` (N, 2) with a chart beside it, or under a corridor's."""
    width, depth = np.ptp(places, axis=0)
    return figure(path, 2, 1, (11, 7)) if width > 3 * depth else figure(path, 1, 2, (11.5, 5.6))


def legend_below(axes: Any, columns: int) -> None:
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.5}
    axes.legend(ncol=columns, frameon=False, **place)


def plain_numbers(axis: Any) -> None:
    """Label a logarithmic axis without mathematical text."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def floor_plan(axes: Any, title: str) -> None:
    axes.set(title=title, xlabel="x (m)", ylabel="y (m)", aspect="equal")


def draw_walls(axes: Any, site: Site) -> None:
    """The floor plan's walls in black, and what it does not know in grey, over what is drawn."""
    plan = site.floor_plan
    if plan is None:
        return
    # A wall that is thinner than a pixel must still show, so a pixel is a wall if any cell is.
    join = math.ceil(max(plan.cells.shape) / _MAX_PIXELS)
    ranks = np.select(
        [plan.cells == OCCUPIED, plan.cells == FREE], [np.uint8(2), np.uint8(0)], np.uint8(1)
    )
    for axis in (0, 1):
        ranks = np.maximum.reduceat(ranks, np.arange(0, ranks.shape[axis], join), axis)
    x, y, yaw = plan.origin
    placing = Affine2D().scale(plan.resolution * join).rotate(yaw).translate(x, y)
    extent = (0, ranks.shape[1], 0, ranks.shape[0])
    image = AxesImage(axes, origin="lower", extent=extent, interpolation="nearest", zorder=2.5)
    image.set_data(_CELL_COLOURS[ranks])
    image.set(transform=placing + axes.transData, clip_path=axes.patch, in_layout=False)
    axes.add_image(image)
    axes.update_datalim(site.bounds[:, :2] + [[-_OUTER_WALL], [_OUTER_WALL]])


def draw_lamps(axes: Any, site: Site, names: bool = True) -> None:
    """The lamps from above, with a tick along each slanted LED."""
    position = site.leds.position
    direction = site.leds.direction
    few = len(site.vaps) <= _MAX_LABELS
    style = {"c": "gold", "edgecolors": "k", "linewidths": 0.6, "zorder": 5, "clip_on": False}
    axes.scatter(
        *position[:, :2].T, s=130 if few else 6, marker="*" if few else "o", label="lamp", **style
    )
    if few:
        length = 0.09 * np.ptp(site.bounds[:, :2], axis=0).max()
        ticks = np.stack([position, position + length * direction])
        axes.plot(ticks[..., 0], ticks[..., 1], "k", linewidth=0.8, zorder=4)
    if not (few and names):
        return
    for name, vap in site.vaps.items():
        axes.annotate(
            name[:24], vap.position[:2], (0, 8), textcoords="offset points", ha="center", size=8
        )


def draw_error_cdf(axes: Any, percents: Array, errors: Array) -> None:
    """`errors`, m, at each of `percents`; infinite where a frame had no fix."""
    finite = np.isfinite(errors)
    axes.plot(100 * errors[finite], percents[finite])
    for percent, name in ((50, "median"), (95, "95 %")):
        error = 100 * errors[np.abs(percents - percent).argmin()]
        if np.isfinite(error):
            axes.plot(error, percent, "ko")
            axes.annotate(
                f"{name}: {error:.1f} cm", (error, percent), (8, -12), textcoords="offset points"
            )
    shown = errors[finite & (percents <= 98)]
    axes.set(xlim=(0, max(150 * shown.max(initial=0), 1e-3)), ylim=(0, 100))
    axes.set(xlabel="error (cm)", ylabel="share of all frames within it (%)")
    axes.grid()
