"""Storages that keep the wavefield itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from .._checks import Array
from ..wave.shot import Outline, Shot
from ..wave.store import snapshot_store
from .protocol import Background, Need, Request, Storage, Traits, record_into


def record_snapshots(shot: Shot, request: Request, strided: bool = True) -> tuple[Background, Array]:
    """Keep the fields at every step, or at the stride."""
    steps = shot.clock.tapped(strided)
    store = snapshot_store(request.fields, request.zone, shot.clock.nsteps, steps, len(steps), shot.dtype)
    return record_into(shot, request, store)


class _Stored(Storage):
    def _nbytes(self, shot: Outline, need: Need) -> int:
        return len(shot.clock.tapped(self._traits.strided)) * need.field_bytes(shot)

    def _record(self, shot: Shot, request: Request) -> tuple[Background, Array]:
        return record_snapshots(shot, request, self._traits.strided)


@dataclass(frozen=True)
class FullStorage(_Stored):
    """Keep the wavefield at every time step.

    The gradient is exact to rounding, and the memory is one field for each step.
    """

    _traits: ClassVar[Traits] = Traits(strided=False)


@dataclass(frozen=True)
class Snapshots(_Stored):
    """Keep the wavefield at every k-th step, with k from the wavelet's bandwidth.

    The adjoint source is low-passed above that band, so that nothing aliases. The gradient is within
    about 0.1 % of the exact one, and the memory is about seven fields for each period of a Ricker wavelet.
    """
