"""Noticing a wavefield that grows, as an elastic one may in the PML or along the sea floor."""

from __future__ import annotations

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
        self._fields, self.interval = [field.ravel() for field in fields], max(nsteps // _LOOKS, 1)
        self._sizes: dict[int, float] = {}
        self._sources_end = nsteps
        if signal is not None:
            # A signal that ends on a constant makes no more waves.
            spent = np.cumsum(np.sum(np.diff(signal, axis=0).astype(float) ** 2, axis=1))
            self._sources_end = int(np.searchsorted(spent, (1 - 1e-6) * spent[-1]))

    def look(self, step: int) -> None:
        """Raise an error if the fields, as they are after `step` steps, have grown."""
        with np.errstate(all="ignore"):
            self._sizes[step] = now = float(sum(field @ field for field in self._fields))
        quiet = [size for at, size in self._sizes.items() if self._sources_end < at < step]
        least = min(
            (max(quiet[k : k + _TOGETHER]) for k in range(len(quiet) - _TOGETHER + 1)), default=np.inf
        )
        if not np.isfinite(now) or now > max(_GROWTH * least, _NEGLIGIBLE * max(self._sizes.values())):
            raise FloatingPointError(
                f"The wavefield grows without a source, by step {step}, so it is no result. The absorbing "
                "layer does that to some guided waves where very soft rock or water reaches the model's "
                f"edge. Smooth the model there, thicken the layer with {keyword('absorbing_cells', 40)}, "
                "give a q, or shorten the record."
            )
