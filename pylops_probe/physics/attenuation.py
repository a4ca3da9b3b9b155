"""Constant Q (Kjartansson 1979, doi 10.1029/JB084iB09p04737), by relaxation mechanisms.

An acceleration g becomes ``g - Σ yₗ rₗ``, with ``τₗ ṙₗ + rₗ = g`` stepped by the trapezoid rule.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import nnls

from .._checks import Array
from ..kernels.cell import Cell
from ..rock.properties import LOWEST_Q

MECHANISMS = range(3)
_LOSSES = np.linspace(0, 1 / LOWEST_Q, 101)  # the values of 1/Q that are fitted


def _corners(low: float, high: float) -> Array:
    return np.geomspace(0.8 * low, 1.5 * high, len(MECHANISMS))


@functools.lru_cache(maxsize=16)
def _fitted(reference: float, low: float, high: float) -> Array:
    """For each loss, the unrelaxed modulus over ``ρ vp²`` and then each y. None may be negative."""
    frequency, rows = np.geomspace(low, high, 40), []
    ratios = 1j * frequency[:, None] / _corners(low, high)
    parts = np.c_[np.ones(len(frequency)), ratios / (1 + ratios)]
    for power in np.arctan(_LOSSES) / np.pi:
        modulus = np.cos(np.pi * power / 2) ** 2 * (1j * frequency / reference) ** (2 * power)
        relative = parts / modulus[:, None]
        fit = nnls(np.r_[relative.real, relative.imag], np.repeat([1.0, 0.0], len(frequency)))[0]
        rows.append([fit.sum(), *fit[1:] / fit.sum()])
    return np.transpose(rows)


@dataclass(frozen=True)
class Relaxation:
    """Fitted from `low` to `high` Hz, with vp the phase velocity at `reference`. All share one kernel."""

    reference: float = field(compare=False, repr=False)
    low: float = field(compare=False, repr=False)
    high: float = field(compare=False, repr=False)

    def _at(self, q: Array, row: int) -> Array:
        return np.interp(1 / q, _LOSSES, _fitted(self.reference, self.low, self.high)[row]).astype(q.dtype)

    def unrelaxed(self, q: Array) -> Array:
        """The modulus at high frequencies, over ``ρ vp²``."""
        return self._at(q, 0)

    def coefficients(self, q: Array, dt: float) -> dict[str, Any]:
        rates = np.pi * dt * _corners(self.low, self.high)
        strengths = {f"strength{k}": self._at(q, k + 1) for k in MECHANISMS}
        return strengths | {f"uptake{k}": rate / (1 + rate) for k, rate in enumerate(rates)}


def memories(name: str) -> tuple[str, ...]:
    """The carried fields of a stepped one."""
    return tuple(f"{name}_memory{k}" for k in MECHANISMS)


def relaxed(cell: Cell, name: str, acceleration: Any) -> Any:
    """Step the memories, and return what is left of the acceleration."""
    code, result = cell.code, acceleration
    for k, memory in enumerate(map(cell.value, memories(name))):
        fresh = code.let("fresh", code.scalar(f"uptake{k}") * (acceleration - memory))
        mean = code.let("mean", memory + fresh)
        code.set(memory, mean + fresh)
        result -= cell.value(f"strength{k}") * mean
    return result


def driven(cell: Cell, name: str, acceleration: Any) -> tuple[Any, list[tuple[Any, Any]]]:
    """For more acceleration after `relaxed`: what is left of it, and what it adds to the memories."""
    taken = [cell.code.scalar(f"uptake{k}") * acceleration for k in MECHANISMS]
    left = acceleration - sum(cell.value(f"strength{k}") * taken[k] for k in MECHANISMS)
    return left, [(cell.value(memory), 2 * each) for memory, each in zip(memories(name), taken, strict=True)]
