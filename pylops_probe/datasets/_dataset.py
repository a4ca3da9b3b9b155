"""What every function of `datasets` returns."""

from __future__ import annotations

from dataclasses import dataclass

from ..model import Model


@dataclass(frozen=True, kw_only=True)
class Dataset:
    """A true model and a start for inverting it.

    Attributes
    ----------
    true, start : Model
        Velocities in m/s, float32, on one grid.
    water_rows : int
        Number of top cells that are water in both: ``vp[..., :water_rows]``.
    credit : str
        Who made the model, to be quoted with results.
    """

    true: Model
    start: Model
    water_rows: int
    credit: str
