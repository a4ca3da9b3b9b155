"""Born modelling and migration of one shot: a matched pair, for any storage and imaging condition.

Images here are in units of the probed field's force; `Linearisation` scales them to a parameter.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..imaging import Condition
from ..storage.base import Background, new_watch
from ..wave.buffers import zeros
from ..wave.shot import Shot
from ..wave.store import Store
from ..wave.sweep import Sweep
from ..wave.tap import Expansion, Tap, Watch
from .accuracy import Spots, compare


class Image(NamedTuple):
    """One shot's image."""

    cells: tuple[Any, ...]  # where `values` belong in the whole image
    values: Array
    spots: Spots | None
    nbytes: int  # of the fields that the backward pass held beside the background


def _reduced(store: Store) -> bool:
    """Whether spatial operators commute with the probing (the paper's equation 5)."""
    return store.probing is not None and not store.probing.aligned


def _user(field: Array) -> Array:
    return np.ascontiguousarray(field.T)


def _snapshots(shot: Shot, background: Background, reverse: bool) -> Iterator[tuple[int, Array]]:
    """Each stored step, with the background's field there."""
    expand, rows = Expansion(shot.medium, background.store), background.store.rows
    for piece in background.pieces(shot, reverse):
        for step in reversed(piece) if reverse else piece:
            if rows[step] >= 0:
                yield step, _user(expand(step))


def _one_slot(store: Store) -> Store:
    """A store with the same steps that holds only the latest."""
    return Store(store.zone, np.minimum(store.rows, 0), zeros((1, *store.zone.shape), store.stack.dtype))


def migrate(
    shot: Shot, background: Background, gather: Array, condition: Condition | None, strided: bool
) -> Image:
    """Sweep a (nreceivers, nt) gather backward against the background."""
    store = background.store
    sweep, peak = shot.adjoint(gather, strided)
    watch = None if background.watch is None else new_watch(shot, store, background.watch.cells)
    if condition is None:
        image = zeros(store.zone.shape, shot.dtype)
        tap = Tap("correlate", store, image, watch=watch)
        for piece in background.pieces(shot, reverse=True):
            sweep.advance(sweep.nsteps - piece.start, tap)
        nbytes = 0
    else:
        image = np.zeros(condition.dims, shot.dtype)
        nbytes = _correlate(shot, background, sweep, condition, image, watch)
    nbytes += sweep.nbytes + image.nbytes
    del sweep
    scale = peak * shot.amplitude * shot.clock.every(strided)
    spots = None
    if watch is not None and background.watch is not None:
        plain = image if condition is None else None
        spots = compare(store, background.watch, watch, shot.clock.stride, plain, scale)
    image *= scale
    if condition is not None:
        return Image((...,), image, spots, nbytes)
    return Image(*shot.mesh.fold(image, store.zone), spots, nbytes)


def _correlate(
    shot: Shot, background: Background, sweep: Sweep, condition: Condition, image: Array, watch: Watch | None
) -> int:
    """Apply a condition during the adjoint `sweep`, and return the bytes that this held."""
    store = background.store
    if _reduced(store):
        adjoint = replace(store, stack=zeros(store.stack.shape, shot.dtype))
        sweep.advance(sweep.nsteps, Tap("record", adjoint, field="newest", watch=watch))
        for j in range(store.stack.shape[-1]):
            condition.correlate(_user(store.stack[..., j]), _user(adjoint.stack[..., j]), image)
        return adjoint.stack.nbytes
    adjoint = _one_slot(store)
    tap = Tap("record", adjoint, field="newest", watch=watch)
    for step, u in _snapshots(shot, background, reverse=True):
        adjoint.stack.fill(0)
        sweep.advance(sweep.nsteps - step, tap)
        condition.correlate(u, _user(adjoint.stack[0]), image)
    return 4 * adjoint.stack.nbytes


def demigrate(
    shot: Shot, background: Background, image: Array, condition: Condition | None, strided: bool
) -> tuple[Array, int]:
    """The transpose of `migrate`: a (nreceivers, nt) gather, and the bytes held beside the background."""
    store, sweep = background.store, shot.scattered()
    weights = zeros(store.zone.shape, shot.dtype)
    nbytes = sweep.nbytes + weights.nbytes
    if condition is None:
        if store.zone.size:
            shot.mesh.extend(image, store.zone, weights)
        tap = Tap("drive", store, weights)
        for piece in background.pieces(shot, reverse=False):
            sweep.advance(piece.stop, tap)
    else:
        weights.fill(1)
        if _reduced(store):
            sources = replace(store, stack=zeros(store.stack.shape, shot.dtype))
            for j in range(store.stack.shape[-1]):
                sources.stack[..., j] = condition.scatter(_user(store.stack[..., j]), image).T
            tap = Tap("drive", sources, weights)
        else:
            sources = _one_slot(store)
            tap = Tap("drive", sources, weights)
            for step, u in _snapshots(shot, background, reverse=False):
                sources.stack[0] = condition.scatter(u, image).T
                sweep.advance(step + 1, tap)
        sweep.advance(sweep.nsteps, tap)
        nbytes += sources.stack.nbytes
    return shot.gather(sweep.traces, strided, shot.clock.every(strided)), nbytes
