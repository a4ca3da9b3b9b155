"""Noticing a wavefield that grows, as an elastic one may in the PML or along the sea floor."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from .._checks import Array
from .._wording import keyword

_LOOKS = 24  # in one propagation
_TOGETHER = 3  # looks whose largest counts, since a standing wave passes through zero
# Squared stress is no energy: a wave that passes from soil into hard rock may raise it a hundredfold.
_GROWTH = 200
_NEGLIGIBLE = 1e-4  # of the most that the squares ever were


class GrowthWatch:
    """Compares the size of some fields with what it was earlier, once the sources have ended."""

    def __init__(self, fields: Iterable[Array], nsteps: int, signal: Array | None) -> None:
        """`signal` has the sources' strength at each step. Without it, only infinite values are caught."""
        self._fields = [field.ravel() for field in fields]
        self._sizes: dict[int, float] = {}
        self._sources_end = strongest = nsteps
        if signal is not None:
            # A signal that ends on a constant makes no more waves.
            spent = np.cumsum(np.sum(np.diff(signal, axis=0).astype(float) ** 2, axis=1))
            strongest, self._sources_end = np.searchsorted(
                spent, np.array([0.9, 1 - 1e-6]) * spent[-1]
            ).tolist()
        # In a long record the waves may have left before the first of the regular looks.
        self.steps = sorted({max(strongest, 1), *np.linspace(0, nsteps, _LOOKS + 1).astype(int)[1:].tolist()})

    def look(self, step: int) -> None:
        """Raise an error if the fields, as they are after `step` steps, have grown."""
        with np.errstate(all="ignore"):
            self._sizes[step] = now = float(sum(field @ field for field in self._fields))
        if not np.isfinite(now) or self._has_grown(step):
            raise FloatingPointError(
                f"The wavefield grows without a source, by step {step}, so it is no result. The absorbing "
                "layer does that to some guided waves where very soft rock or water reaches the model's "
                f"edge. Smooth the model there, thicken the layer with {keyword('absorbing_cells', 40)}, "
                "give a q, or shorten the record."
            )

    def _has_grown(self, step: int) -> bool:
        earlier = {at: size for at, size in self._sizes.items() if at < step}
        quiet, now = [size for at, size in earlier.items() if at > self._sources_end], self._sizes[step]
        if len(quiet) < _TOGETHER:
            return False
        least = min(max(quiet[k : k + _TOGETHER]) for k in range(len(quiet) - _TOGETHER + 1))
        peak = max(earlier.values())
        # As the moving box shrinks, it cuts through any steady flow of the water, which stresses it too. So
        # growth that has not passed the peak must have gone on for some looks.
        rising = all(before < after for before, after in itertools.pairwise([*quiet[-_TOGETHER:], now]))
        lasting = rising and quiet[-2] > _GROWTH**0.5 * least and now > _NEGLIGIBLE * peak
        return now > _GROWTH * least and (lasting or now > peak)
