"""Packing work so that its large arrays can follow piece by piece, to the workers that need them."""

from __future__ import annotations

import io
import pickle
import sys
import types
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array

_KNOWN = {"pylops_probe", "pylops", "numpy", "scipy", *sys.stdlib_module_names} - {"__main__"}


class Piece(NamedTuple):
    """Of one of the arrays in `ArrayPieces`: a range along each of its first axes."""

    array: int
    ranges: tuple[tuple[int, int], ...] = ()

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(*each) for each in self.ranges)


class ArrayPieces(NamedTuple):
    """Arrays within some work, and for each task the pieces of them that it reads."""

    arrays: Sequence[Array]
    pieces: Iterable[Sequence[Piece]]
    exposed: Sequence[int] = ()  # those that a user's code may read too, for any task


def packed(work: Any, portions: ArrayPieces, pickler: Any) -> bytes:
    """`work` with hollow arrays. `pickler` is the class that pickles it."""
    numbers, foreign, file = {id(each): n for n, each in enumerate(portions.arrays)}, [], io.BytesIO()

    class Packer(pickler):
        def persistent_id(self, thing: Any) -> int | None:
            if (
                isinstance(thing, type | types.FunctionType)
                and str(thing.__module__).split(".")[0] not in _KNOWN
            ):
                foreign.append(thing)
            return numbers.get(id(thing))

    Packer(file, pickle.HIGHEST_PROTOCOL).dump(work)
    forms = [
        (each.shape, each.dtype, None if any(each.strides) else each.flat[0]) for each in portions.arrays
    ]
    return pickle.dumps(
        (file.getvalue(), forms, {n: portions.arrays[n] for n in portions.exposed if foreign})
    )


class Unpacked:
    """Work whose arrays take memory only where they have been filled."""

    def __init__(self, payload: bytes) -> None:
        pickled, forms, whole = pickle.loads(payload)
        arrays = [
            np.zeros(shape, dtype) if one is None else np.broadcast_to(one, shape)
            for shape, dtype, one in forms
        ]
        self._arrays, self._filled = arrays, set[Piece]()
        for number, values in whole.items():
            self.fill(Piece(number), values)

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, number: int) -> Array:
                return arrays[number]

        self._work = Unpacker(io.BytesIO(pickled)).load()

    def fill(self, piece: Piece, values: Array) -> None:
        if piece not in self._filled and self._arrays[piece.array].flags.writeable:
            self._arrays[piece.array][piece.slices] = values
            self._filled.add(piece)

    def __call__(self, *task: Any) -> Any:
        return self._work(*task)
