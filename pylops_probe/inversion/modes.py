"""How much an FWI run chooses for itself.

*Automatic FWI* chooses whatever the options leave open: bands, grids, storages, steps and smoothing. *Manual
FWI* chooses nothing, and does as the first release did. A run is manual if it is given `niter` and its method
is SPG or Gauss-Newton.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .bands.schedule import random_batch, shuffled_batch


@dataclass(frozen=True)
class Mode:
    """What differs between the two.

    Attributes
    ----------
    draw_batch : callable
        Gives an iteration's shots, from all shots, the batch's size, the seed and the iteration's number.
    tunes_steps : bool
        Whether steps and smoothing follow from the start's fit and from each band's wavelength.
    chooses_resources : bool
        Whether it may choose a coarser grid, snapshots in place of probes, and a thread for each shot.
    realigns : bool
        Whether the delay of a band's causal filter is removed before mutes and windows are applied.
    reports : bool
        Whether it prints its choices and a good verdict.
    """

    draw_batch: Callable[[Sequence[int], int, int, int], list[int]]
    tunes_steps: bool
    chooses_resources: bool
    realigns: bool
    reports: bool


AUTOMATIC = Mode(shuffled_batch, tunes_steps=True, chooses_resources=True, realigns=True, reports=True)
MANUAL = Mode(random_batch, tunes_steps=False, chooses_resources=False, realigns=False, reports=False)
