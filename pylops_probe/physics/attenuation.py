"""Constant Q (Kjartansson 1979, doi 10.1029/JB084iB09p04737), approximated by three relaxation mechanisms.

Kjartansson's modulus is ``M(f) = ρ vp² cos²(πγ / 2) (i f / f₀)^(2γ)`` with ``γ = arctan(1 / Q) / π``. It is
fitted over the wavelet's band by ::

    M(f) = M_unrelaxed (1 - Σₗ yₗ / (1 + i f / fₗ))

In time, that turns the lossless acceleration g into ``g - Σₗ yₗ rₗ``. Each memory variable rₗ obeys
``ṙₗ = 2π fₗ (g - rₗ)``, which is stepped by the trapezoid rule.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import nnls
from sympy import Expr

from .._checks import Array
from ..kernels.cell import Cell
from ..kernels.equation import Increment
from ..rock.properties import LOWEST_Q

MECHANISMS = range(3)
_INVERSE_Q = np.linspace(0, 1 / LOWEST_Q, 101)  # the values that are fitted; others are interpolated


def _relaxation_frequencies(low: float, high: float) -> Array:
    """Return fₗ in Hz, for a band from `low` to `high`."""
    return np.geomspace(0.8 * low, 1.5 * high, len(MECHANISMS))


@functools.lru_cache(maxsize=16)
def _fitted(reference: float, low: float, high: float) -> Array:
    """Return ``M_unrelaxed / (ρ vp²)`` and then each yₗ, as rows with a column for each 1/Q.

    The fit is of ``a₀ + Σ aₗ (i f / fₗ) / (1 + i f / fₗ)`` with no negative a, so that no wave can grow.
    """
    frequency = np.geomspace(low, high, 40)
    ratios = 1j * frequency[:, None] / _relaxation_frequencies(low, high)
    terms = np.column_stack([np.ones(len(frequency)), ratios / (1 + ratios)])
    real_one = np.repeat([1.0, 0.0], len(frequency))
    columns = []
    for gamma in np.arctan(_INVERSE_Q) / np.pi:
        modulus = np.cos(np.pi * gamma / 2) ** 2 * (1j * frequency / reference) ** (2 * gamma)
        relative = terms / modulus[:, None]
        amounts = nnls(np.vstack([relative.real, relative.imag]), real_one)[0]
        unrelaxed = amounts.sum()
        columns.append([unrelaxed, *amounts[1:] / unrelaxed])
    return np.transpose(columns)


@dataclass(frozen=True)
class Relaxation:
    """The mechanisms for a band from `low` to `high` Hz, with vp the phase velocity at `reference` Hz.

    The frequencies only set coefficients. So they are left out of comparisons, and all share one kernel.
    """

    reference: float = field(compare=False, repr=False)
    low: float = field(compare=False, repr=False)
    high: float = field(compare=False, repr=False)

    def _interpolated(self, q: Array, row: int) -> Array:
        table = _fitted(self.reference, self.low, self.high)
        return np.interp(1 / q, _INVERSE_Q, table[row]).astype(q.dtype)

    def unrelaxed(self, q: Array) -> Array:
        """Return the modulus at high frequencies, over ``ρ vp²``."""
        return self._interpolated(q, 0)

    def most_unrelaxed(self, q: Array) -> float:
        """Return the highest `unrelaxed` for any Q in the range of these."""
        return float(self.unrelaxed(np.linspace(q.min(), q.max())).max())

    def coefficients(self, q: Array, dt: float) -> dict[str, Array]:
        """Return each mechanism's ``strength`` yₗ, and the scalar ``gain`` of its trapezoid rule."""
        result = {}
        for k, frequency in enumerate(_relaxation_frequencies(self.low, self.high)):
            rate = np.pi * dt * frequency
            result[f"strength{k}"] = self._interpolated(q, k + 1)
            result[f"gain{k}"] = rate / (1 + rate)
        return result


def memory_variables(name: str) -> tuple[str, ...]:
    """Return the names of the auxiliary fields that hold rₗ for a wavefield."""
    return tuple(f"{name}_memory{k}" for k in MECHANISMS)


def attenuated(cell: Cell, name: str, acceleration: Expr) -> Expr:
    """Step the memory variables of a wavefield whose lossless acceleration is g. Return ``g - Σ yₗ rₗ``."""
    code, result = cell.code, acceleration
    for k, variable in enumerate(memory_variables(name)):
        # The array holds r half a step before this one.
        state = cell.value(variable)
        half_step = code.let("half_step", code.scalar(f"gain{k}") * (acceleration - state))
        now = code.let("memory", state + half_step)
        code.set(state, now + half_step)
        result -= cell.value(f"strength{k}") * now
    return result


def attenuated_increment(cell: Cell, name: str, acceleration: Expr) -> tuple[Expr, list[Increment]]:
    """Do as `attenuated` for an acceleration that a source adds afterwards.

    Returns what is left of it, and what it adds to the memory variables.
    """
    result, increments = acceleration, []
    for k, variable in enumerate(memory_variables(name)):
        half_step = cell.code.scalar(f"gain{k}") * acceleration
        result -= cell.value(f"strength{k}") * half_step
        increments.append(Increment(cell.value(variable), 2 * half_step))
    return result, increments
