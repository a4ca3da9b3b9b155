"""The wave equation: constant-density acoustics with an absorbing layer.

With ``s`` the distance that the wave runs in one step, in units of the smallest spacing, a step solves ::

    (u⁺ - 2u + u⁻) / s² + a (u⁺ - u⁻) / s - (L - V) u = f

``L`` is the Laplacian. In the layer the decay rate ``a`` comes with the potential ``V = (L A) / A``,
``A = exp(-∫a)``. Then ``A(x) f(t - x / v)`` is a solution, so a wave at normal incidence decays without
reflecting, whatever its wavelength. Unlike a PML this needs no extra fields and stays symmetric.

Nothing outside this module knows the equation.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from devito import Eq

from .._checks import Array
from .mesh import HALO, Mesh

if TYPE_CHECKING:
    from .kernels import Loop

# Amplitude left of a wave that crosses the layer at normal incidence and comes back.
_ROUND_TRIP = 2e-3
# A steep profile acts far from the model, which is what waves at grazing angles need.
_PROFILE_POWER = 4.0
# The time-dispersion transform, not a smaller step, gives the accuracy in time.
_STABILITY_MARGIN = 0.98


def stencil(order: int) -> Array:
    """Central weights of the second derivative, from -order / 2 to order / 2."""
    half = order // 2
    side = [
        2 * (-1) ** (k + 1) * math.comb(2 * half, half - k) / (k * k * math.comb(2 * half, half))
        for k in range(1, half + 1)
    ]
    return np.array([*side[::-1], -2 * sum(side), *side])


@functools.lru_cache(maxsize=16)
def coefficients(mesh: Mesh) -> dict[str, Any]:
    """The kernel's arguments that depend on the mesh alone. Profiles include the halo."""
    weights, half = stencil(mesh.space_order), mesh.space_order // 2
    total = -math.log(_ROUND_TRIP) / 2 * min(1, mesh.layer / 10)  # thinner layers cannot resolve more
    arguments: dict[str, Any] = {}
    for axis, (lo, hi) in enumerate(zip(*mesh.interior, strict=True)):
        ratio = min(mesh.spacing) / mesh.spacing[axis]
        cell = np.arange(-HALO - half, mesh.whole.hi[axis] + HALO + half)
        depth = np.maximum(np.maximum(lo - cell if lo else 0, cell - hi + 1), 0) / mesh.layer
        decay = np.exp(-total * depth ** (_PROFILE_POWER + 1))
        potential = np.convolve(decay, weights, "valid") / decay[half:-half]
        rate = total * (_PROFILE_POWER + 1) / mesh.layer * depth[half:-half] ** _PROFILE_POWER
        arguments[f"damping{axis}"] = rate * ratio
        arguments[f"centre{axis}"] = (weights[half] - potential) * ratio**2
        arguments |= {f"weight{axis}_{k}": weights[half + k] * ratio**2 for k in range(1, half + 1)}
    return arguments


def time_step(mesh: Mesh, vmax: float) -> float:
    """The largest safe step in s, from Gershgorin's bound on the spatial operator."""
    values, bound = coefficients(mesh), 0.0
    for axis in range(mesh.ndim):
        sides = sum(abs(values[f"weight{axis}_{k}"]) for k in range(1, mesh.space_order // 2 + 1))
        bound += 2 * sides - values[f"centre{axis}"][HALO:-HALO].min()
    return _STABILITY_MARGIN * 2 / math.sqrt(bound) * min(mesh.spacing) / vmax


def point_force(mesh: Mesh) -> float:
    """The ``f`` of a unit point source."""
    return min(mesh.spacing) ** 2 / math.prod(mesh.spacing)


def points_per_wavelength(order: int, phase_error: float) -> float:
    """The fewest at which the stencil slows a wave by no more than `phase_error`."""
    wavenumber = np.linspace(0.01, np.pi, 400)
    symbol = -np.cos(np.outer(wavenumber, np.arange(order + 1) - order // 2)) @ stencil(order)
    return 2 * np.pi / wavenumber[np.sqrt(symbol) >= (1 - phase_error) * wavenumber][-1]


def sensitivity(vp: Array, mesh: Mesh, dt: float, field: str) -> Array:
    """The ``f`` for each m/s of velocity change and each unit of the scattering term.

    For the `field` "pressure" it is for each unit of ``Δu``, which stands for ``ü / v²``.
    """
    if field == "pressure":
        return 2 * min(mesh.spacing) ** 2 / vp
    result = vp * vp
    result *= vp
    return np.divide(2 * (min(mesh.spacing) / dt) ** 2, result, out=result)


def _profile(loop: Loop, name: str, cell: Any) -> Any:
    return sum(loop.array(f"{name}{a}", cell[a] + loop.scalar(f"origin{a}", np.int32)) for a in loop.axes)


def _damping(loop: Loop, cell: Any) -> Any:
    return loop.array("speed", *cell) * _profile(loop, "damping", cell)


def gain(loop: Loop, cell: Any) -> Any:
    """What a unit force adds to the next level."""
    return loop.array("speed", *cell) ** 2 / (1 + _damping(loop, cell))


def update(loop: Loop) -> list[Any]:
    """One step without sources."""
    cell = loop.cell
    now, before = loop.u(0, cell), loop.u(-1, cell)
    laplacian = _profile(loop, "centre", cell) * now
    for axis in loop.axes:
        for k in range(1, loop.variant.space_order // 2 + 1):
            pair = (loop.u(0, [c + side * (a == axis) for a, c in enumerate(cell)]) for side in (k, -k))
            laplacian += loop.scalar(f"weight{axis}_{k}") * sum(pair)
    change = 2 * (now - before) + loop.array("speed", *cell) ** 2 * laplacian
    return [Eq(loop.u(1, cell), before + change / (1 + _damping(loop, cell)))]


def mirror(loop: Loop) -> list[Any]:
    """Reflect the newest level about a free surface, the halo's last row, with the opposite sign."""
    across, surface = loop.nest("top")[1:], HALO - 1
    loops = (loop.time, loop.when("mirrored", loop.scalar("free_surface", np.int32) - 1), *across)
    return [
        Eq(loop.u(1, (surface - k, *across)), -loop.u(1, (surface + k, *across)), implicit_dims=loops)
        for k in range(1, loop.variant.space_order // 2)
    ]


# What a tap may read, as weights of the newest level, the current level and the scattering term.
FIELDS = {"newest": (1.0, 0.0, 0.0), "pressure": (0.0, 1.0, 0.0), "scattering": (0.0, 0.0, 1.0)}


def tapped_field(loop: Loop, cell: Any) -> Any:
    """One of `FIELDS`. The scattering term, ``dt² ü`` outside the layer, is what a velocity change scales."""
    after, now, before = (loop.u(level, cell) for level in (1, 0, -1))
    scattering = after - 2 * now + before + _damping(loop, cell) * (after - before) / 2
    return sum(loop.scalar(f"field{i}") * term for i, term in enumerate((after, now, scattering)))
