"""Each lamp's light on a photodiode that looks up, from Radiance and with no code of the product's.

Direct light is traced from each place. Reflected light is gathered from patches of the surfaces
that the photodiode sees. Radiance lights each patch once, over all bounces, and every place shares
that work: a path traced from each place would be ten times as noisy for the same time.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from pyradiance import BINPATH
from scipy import sparse

from vlc_localization.model.types import Array

from .drawing import GLASS, Box, Building

_GATHERED = 1000  # rays from each place
_PATHS = 120_000  # over all patches
_BOUNCES = 8
_UP = (0.0, 0.0, 1.0)
_GLASS_TRANSMISSIVITY = 0.96  # which passes 88 % head-on


def irradiance(building: Building, places: Array, paths: int = _PATHS) -> tuple[Array, Array]:
    """The direct and the reflected irradiance (N, L) at places (N, 3)."""
    with tempfile.TemporaryDirectory() as name:
        boxes = [box for box in building.boxes if box.reflectance is not None]
        scene = _octree(Path(name, "scene"), _solids(boxes) + _lamps(building))
        # On a reflection's last leg, glass is taken to mirror as much as it stops.
        opaque = [box for box in boxes if box.reflectance != GLASS]
        surfaces = _octree(Path(name, "surfaces"), _solids(opaque))
        count, upward = len(building.lamps), np.tile(_UP, (len(places), 1))
        direct = _contributions(scene, count, places, upward, "-ab 0 -ds 0.03 -dj 0")
        distinct, back = np.unique(places, axis=0, return_inverse=True)
        shares, patches = _seen(surfaces, distinct, building.patch)
        rays = max(paths // len(patches), 12)
        options = f"-ab {_BOUNCES} -lr -{_BOUNCES + 2} -ad {rays} -lw {0.3 / rays} -ds 0 -dj 0.9"
        lifted = patches[:, :3] + 1e-3 * patches[:, 3:6]
        lit = _contributions(scene, count, lifted, patches[:, 3:6], options)
    return direct, (shares @ (lit * patches[:, 6:]))[back.ravel()]


def _run(program: str, *arguments: object, given: bytes = b"") -> bytes:
    command = [str(BINPATH / program), *map(str, arguments)]
    return subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True).stdout


def _octree(path: Path, text: str) -> Path:
    path.write_bytes(_run("oconv", "-f", "-", given=text.encode()))
    return path


def _polygon(material: str, corners: Array) -> str:
    return f"{material} polygon face 0 0 12 {' '.join(f'{v:.5f}' for v in np.ravel(corners))}\n"


def _face(low: Array, high: Array, axis: int, at: float) -> Array:
    """The corners of a rectangle across `axis`, whose normal is against that axis."""
    corners = np.full((4, 3), at)
    for other, far in (((axis + 1) % 3, [0, 0, 1, 1]), ((axis + 2) % 3, [0, 1, 1, 0])):
        corners[:, other] = np.where(far, high[other], low[other])
    return corners


def _solids(boxes: list[Box]) -> str:
    text = f"void glass pane 0 0 3 {f'{_GLASS_TRANSMISSIVITY} ' * 3}\n"
    for low, high, reflectance, _ in boxes:
        if reflectance == GLASS:
            thin = int(np.subtract(high, low).argmin())
            text += _polygon("pane", _face(low, high, thin, (low[thin] + high[thin]) / 2))
            continue
        paint = f"{reflectance:.3f}"  # the name too, so that a ray's hit tells its reflectance
        text += f"void plastic {paint} 0 0 5 {paint} {paint} {paint} 0 0\n"
        for axis in range(3):
            text += _polygon(paint, _face(low, high, axis, float(low[axis])))
            text += _polygon(paint, _face(low, high, axis, float(high[axis]))[::-1])
    return text


def _lamps(building: Building) -> str:
    """Flat sources, whose intensity falls as a power of the cosine."""
    half, order = np.array([*building.lamp_size, 0]) / 2, building.order
    radiance = building.power * (order + 1) / (2 * np.pi) / np.prod(building.lamp_size)
    text = f"void brightfunc beam 2 (abs(Dz)+1e-9)^{order - 1:.4f} . 0 0\n"
    for number, place in enumerate(building.lamps):
        text += f"beam light lamp{number} 0 0 3 {f'{radiance} ' * 3}\n"
        text += _polygon(f"lamp{number}", _face(place - half, place + half, 2, place[2]))
    return text


def _contributions(scene: Path, lamps: int, places: Array, normals: Array, options: str) -> Array:
    """Each lamp's irradiance (N, L), all in one pass."""
    names = [word for number in range(lamps) for word in ("-m", f"lamp{number}")]
    fixed = "-h -I+ -V+ -fdf -dt 0 -dc 1 -w -u-"  # -u- draws the same rays in each run
    rays = np.hstack([places, normals]).tobytes()
    found = _run("rcontrib", *f"{fixed} {options}".split(), *names, scene, given=rays)
    return np.frombuffer(found, np.float32).reshape(len(places), lamps, 3)[..., 1].astype(float)


def _seen(surfaces: Path, places: Array, side: float) -> tuple[sparse.csr_matrix, Array]:
    """Each place's share (N, P) of each patch, and their places, normals and reflectance (P, 7)."""
    number = np.arange(_GATHERED) + 0.5  # a spiral that is even in projected solid angle
    radius, bearing = np.sqrt(number / _GATHERED), number * np.pi * (3 - 5**0.5)
    ways = np.column_stack(
        [radius * np.cos(bearing), radius * np.sin(bearing), np.sqrt(1 - radius**2)]
    )
    rays = np.concatenate(np.broadcast_arrays(places[:, None], ways), axis=-1)
    found = _run("rtrace", "-h", "-w", "-fda", "-opNm", surfaces, given=rays.tobytes())
    hits = np.array(np.fromstring(found, sep=" ")).reshape(-1, 7)
    hits[:, 3:6] *= -np.sign((hits[:, 3:6] * rays.reshape(-1, 6)[:, 3:]).sum(axis=1))[:, None]
    # A patch is the part of one plane, in one paint, that lies in one cube.
    across = np.abs(hits[:, 3:6]) > 0.5
    cube = np.where(across, np.round(hits[:, :3] * 500), np.floor(hits[:, :3] / side))
    keys = np.column_stack([cube, hits[:, 3:6] @ [1, 2, 3], np.round(hits[:, 6] * 1000)])
    keys = (keys - keys.min(axis=0)).astype(int)
    _, patch = np.unique(np.ravel_multi_index(keys.T, keys.max(axis=0) + 1), return_inverse=True)
    middle = np.column_stack([np.bincount(patch, each) for each in hits[:, :3].T])
    middle /= np.bincount(patch)[:, None]
    # The hit nearest to its middle stands for it: the middle itself may be inside another box.
    order = np.lexsort([((hits[:, :3] - middle[patch]) ** 2).sum(axis=1), patch])
    chosen = order[np.flatnonzero(np.diff(patch[order], prepend=-1))]
    place = np.arange(len(patch)) // _GATHERED
    return sparse.csr_matrix((np.full(len(patch), 1 / _GATHERED), (place, patch))), hits[chosen]
