"""Storages that keep the wavefield itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .._checks import Array
from ..wave.box import Box
from ..wave.shot import Outline, Shot
from ..wave.store import snapshot_store
from .base import Background, Request, Storage, field_bytes, record_into


def record_snapshots(shot: Shot, request: Request, zone: Box, strided: bool) -> tuple[Background, Array]:
    """Keep the field on `zone` at every step, or at the stride."""
    steps = shot.clock.tapped(strided)
    return record_into(shot, request, snapshot_store(zone, shot.clock.nsteps, steps, len(steps), shot.dtype))


class _Stored(Storage):
    def _nbytes(self, shot: Outline, zone: Box) -> int:
        return len(shot.clock.tapped(self._strided)) * field_bytes(shot, zone)

    def _record(self, shot: Shot, request: Request) -> tuple[Background, Array]:
        return record_snapshots(shot, request, self._zone(shot), self._strided)


@dataclass(frozen=True)
class FullStorage(_Stored):
    """Keep the wavefield at every time step.

    The gradient is exact to rounding, and the memory is one field for each step.
    """

    _strided: ClassVar[bool] = False


@dataclass(frozen=True)
class Snapshots(_Stored):
    """Keep the wavefield at every k-th step, with k from the wavelet's bandwidth.

    The adjoint source is low-passed above that band, so that nothing aliases. The gradient is within
    about 0.1 % of the exact one, and the memory is about seven fields for each period of a Ricker wavelet.
    """
