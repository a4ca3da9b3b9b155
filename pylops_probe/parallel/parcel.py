"""Packing work so that its large arrays can follow piece by piece, to the workers that need them."""

from __future__ import annotations

import io
import pickle
import sys
import types
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .worker import Work

_KNOWN_PACKAGES = {"pylops_probe", "pylops", "numpy", "scipy", *sys.stdlib_module_names} - {"__main__"}


class Piece(NamedTuple):
    """A part of one of the arrays in `ArrayPieces`: a range along each of its first axes."""

    array: int
    ranges: tuple[tuple[int, int], ...] = ()

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(start, stop) for start, stop in self.ranges)


class ArrayPieces(NamedTuple):
    """Arrays within some work, and for each task the pieces of them that it reads."""

    arrays: Sequence[Array]
    pieces: Iterable[Sequence[Piece]]
    exposed: Sequence[int] = ()  # those that a user's code may read too, for any task


def packed(work: Work, pieces: ArrayPieces, pickler: type[pickle.Pickler]) -> bytes:
    """Pickle `work` with the class `pickler`, leaving out the values of the arrays in `pieces`."""
    numbers = {id(array): number for number, array in enumerate(pieces.arrays)}
    users_code, file = [], io.BytesIO()

    class Packer(pickler):  # type: ignore[misc, valid-type]
        def persistent_id(self, thing: object) -> int | None:
            is_code = isinstance(thing, type | types.FunctionType)
            if is_code and str(thing.__module__).split(".")[0] not in _KNOWN_PACKAGES:
                users_code.append(thing)
            return numbers.get(id(thing))

    Packer(file, pickle.HIGHEST_PROTOCOL).dump(work)
    # An array without strides is a constant, and goes as that number.
    outlines = [
        (array.shape, array.dtype, None if any(array.strides) else array.flat[0]) for array in pieces.arrays
    ]
    sent_whole = {number: pieces.arrays[number] for number in pieces.exposed} if users_code else {}
    return pickle.dumps((file.getvalue(), outlines, sent_whole))


class Unpacked:
    """Work whose arrays take memory only where they have been filled."""

    def __init__(self, payload: bytes) -> None:
        pickled, outlines, sent_whole = pickle.loads(payload)
        arrays = [
            np.zeros(shape, dtype) if constant is None else np.broadcast_to(constant, shape)
            for shape, dtype, constant in outlines
        ]
        self._arrays, self._filled = arrays, set[Piece]()
        for number, values in sent_whole.items():
            self.fill(Piece(number), values)

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, number: int) -> Array:
                return arrays[number]

        self._work = Unpacker(io.BytesIO(pickled)).load()

    def fill(self, piece: Piece, values: Array) -> None:
        if piece not in self._filled and self._arrays[piece.array].flags.writeable:
            self._arrays[piece.array][piece.slices] = values
            self._filled.add(piece)

    def __call__(self, *task: object) -> object:
        return self._work(*task)
