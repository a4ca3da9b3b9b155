"""VTI and TTI in the stress form (Duveneck and Bakker 2011, Geophysics 76(2)).

The stresses ``u`` along the symmetry axis and ``across`` it obey ::

    d²(across, u) / dt² = K [[1 + 2ε, s], [s, 1]] (G⊥ across, G∥ u),      s = √(1 + 2δ)

That matrix is singular in elliptic rock, but the gradients need its inverse. So the `strain` whose
acceleration is ``G⊥ across`` is stepped beside u, and ``across = s u + 2 (ε - δ) K strain``.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import eikonalfm
import numpy as np
from scipy.ndimage import gaussian_filter

from .._checks import Array
from ..grid.box import Box
from ..kernels.cell import Cell
from ..kernels.equation import Products, Properties, Site

# Undamped cells before the PML, which is stable only in elliptic rock whose axes are the grid's.
BUFFER = 8
# Rock is made elliptic where a false shear wave would start: within these cells of a source, or the surface.
_AROUND_SOURCES, _UNDER_SURFACE = (4, 14), (2, 8)
_TRACE = 1e-14  # of anellipticity, through which a force on the strain still acts
_ITERATIONS = 4

IMAGES: dict[str, Products] = {
    name: (("scattering", f"{name} by scattering"), ("straining", f"{name} by straining"))
    for name in ("epsilon", "delta")
}


def symmetry_axis(properties: Properties, ndim: int) -> list[Any]:
    """Its components, in reversed order."""
    tilt, azimuth = properties.get("tilt", 0.0), properties.get("azimuth", 0.0)
    lateral = (
        [np.sin(azimuth), np.cos(azimuth)] if ndim == 3 and "azimuth" in properties else [0, 1][3 - ndim :]
    )
    return [np.cos(tilt), *(np.sin(tilt) * each for each in lateral)]


def excess(properties: Properties) -> float:
    """A bound on the squared frequency of the fastest mode, over that in isotropic rock."""
    epsilon = properties["epsilon"]
    rough = float((epsilon - properties["delta"]).max()) if "tilt" in properties else 0.0
    return 1 + 2 * max(float(epsilon.max()), rough, 0.0)


def mean_slowness(nodes: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
    """Each isotropic solve takes the phase speed in the direction that the one before found."""
    shape, epsilon, delta = nodes["vp"].shape, nodes["epsilon"], nodes["delta"]
    offsets = np.ix_(*((np.arange(n) - at) * h for n, at, h in zip(shape, source, spacing, strict=True)))
    distance = np.sqrt(sum(each**2 for each in offsets))
    axis, speed = symmetry_axis(nodes, len(shape)), nodes["vp"]
    for iteration in range(_ITERATIONS + 1):
        mean = eikonalfm.factored_fast_marching(speed, tuple(source), tuple(spacing), 2)
        if iteration < _ITERATIONS:
            slopes = np.gradient(gaussian_filter(mean, 1, mode="nearest") * distance, *spacing)
            along: Any = sum(map(np.multiply, slopes, axis)) ** 2 / (sum(each**2 for each in slopes) + 1e-300)
            along[tuple(source)] = 0.5
            total = 1 + 2 * epsilon * (1 - along)
            root = np.sqrt(np.maximum(total**2 - 8 * (epsilon - delta) * along * (1 - along), 0))
            speed = nodes["vp"] * np.sqrt((total + root) / 2)
    return mean


def _rise(distance: Array, ends: tuple[float, float]) -> Array:
    return np.sin(np.pi / 2 * np.clip((distance - ends[0]) / (ends[1] - ends[0]), 0, 1)) ** 2


def _inside(site: Site, dtype: Any) -> Array:
    """One in the model, falling to zero across the buffer."""
    beyond = (
        np.maximum(lo - at, at - hi + 1)
        for at, lo, hi in zip(site.box.indices, *site.mesh.interior, strict=True)
    )
    return functools.reduce(
        np.multiply, np.ix_(*(1 - _rise(each, (0, BUFFER)).astype(dtype) for each in beyond))
    )


def _anelliptic(site: Site, dtype: Any) -> Array:
    """The share of its anellipticity that each cell keeps."""
    share, steps = _inside(site, dtype), np.array(site.mesh.spacing) / max(site.mesh.spacing)
    reach = np.ceil(_AROUND_SOURCES[1] / steps).astype(int) + 1
    for source in site.sources:
        near = Box(*(tuple(source.astype(int) + way * reach) for way in (-1, 1))) & site.box
        offsets = np.ix_(*((at - x) * h for at, x, h in zip(near.indices, source, steps, strict=True)))
        part = share[near.within(site.box).slices]
        np.minimum(part, _rise(np.sqrt(sum(each**2 for each in offsets)), _AROUND_SOURCES), out=part)
    if site.topography:
        share *= _rise(site.topography.on(site.box) * steps.min(), _UNDER_SURFACE)
    return share


def coefficients(properties: Properties, site: Site, stiffness: Array) -> dict[str, Array]:
    """Given K."""
    share = _anelliptic(site, stiffness.dtype)
    across = np.sqrt(1 + 2 * properties["epsilon"])
    gap = share * np.maximum(across - np.sqrt(1 + 2 * properties["delta"]), 0)
    return {
        "coupling": across - gap,
        "surplus": stiffness * gap * (2 * across - gap) + _TRACE,
        "delta_share": share,
        "epsilon_share": (1 - share) / across,
    }


def projector(properties: Properties, site: Site) -> dict[str, Array]:
    """On the axis. It is symmetric, and its last element follows from its trace."""
    ndim, dtype = site.mesh.ndim, properties["tilt"].dtype
    # Rounding must not leave it or its complement with a negative eigenvalue.
    axis, mixed = symmetry_axis(properties, ndim), _inside(site, dtype) * (1 - 1e-5)
    pairs = list(itertools.combinations_with_replacement(range(ndim), 2))[:-1]
    return {f"axis{i}{j}": axis[i] * axis[j] * (mixed if i != j else 1) for i, j in pairs}


def projected(port: str, slopes: Sequence[Any], element: Any) -> list[Any]:
    """A vector's part along the axis for ``u``, or else across it. `element` reads a coefficient."""
    axes = range(len(slopes))
    tensor = {(i, j): element(f"axis{i}{j}") for i in axes[:-1] for j in axes[i:]}
    tensor[axes[-1], axes[-1]] = 1 - sum(tensor[i, i] for i in axes[:-1])
    along = [sum(tensor[min(i, j), max(i, j)] * slopes[j] for j in axes) for i in axes]
    return along if port == "u" else [whole - part for whole, part in zip(slopes, along, strict=True)]


def reading(cell: Cell, name: str) -> dict[str, Any]:
    """One of the readings in `IMAGES`, as weights on the stepped fields."""
    unknown, _, field = name.split()
    share = cell.value(f"{unknown}_share")
    if field == "scattering":
        return {"strain": share}
    # In the air, both the stiffness and u are zero.
    along = share / (cell.value("stiffness") + 1e-20)
    return {"u": along, "strain": 2 * (unknown == "epsilon") - 2 * share * cell.value("coupling")}
