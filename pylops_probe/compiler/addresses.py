"""Cheap addresses for the arrays that a nest of loops reads in SIMD vectors.

A stencil in 3D reads some thirty rows, whose strides are known only at run time. A C compiler keeps a
running address for each row, which takes a third of the stencil's time. So ``u[z + 1][y][x - 2]`` is written
as ``row[offset - 2]`` instead. The pointer ``row = &u[1][0][0]`` is made before the loops, and the offset
once for each vector. Both are hidden from the optimiser, which would undo this.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import sympy
from devito import Dimension
from devito.ir.iet import Call, Node
from devito.symbolics import Byref
from devito.types import Array, Symbol
from sympy import Expr, Indexed

MACROS = r"""
#define HIDE(variable) __asm__("" : "+r"(variable))
#define POINTER(name, address) __typeof__(*(address)) *name = (address); HIDE(name)
#define OFFSET(name, address, origin) long name = (address) - (origin); HIDE(name)
#define VALUE(name, address) __typeof__(*(address)) name = *(address)
"""


class _Declaration(Call):
    """A call of one of the `MACROS`. Its first argument is a new variable, not a parameter of the kernel."""

    @property
    def defines(self) -> tuple[Any, ...]:
        declared = self.arguments[0]
        return declared, declared.function


@functools.cache
def _row(number: int, dtype: type) -> Array:
    """Return a pointer's symbol. Devito is slow to make one, so all nests of loops use the same few."""
    return Array(name=f"row{number}", dimensions=(Dimension("along_row"),), dtype=dtype)


class Addresses:
    """Rewrites the elements that the loops use, and declares what that needs in the blocks around them.

    Arrays that are indexed alike by the counters must have the same strides, and each nest of loops must
    lie in a block of its own.

    Parameters
    ----------
    counters : sequence
        The indices of the outer loops, and last that of a vector's first element.
    blocks : sequence of list
        The statements before the loops, and then those at the start of each counter's loop.
    numbers : iterator
        Makes names unique.
    """

    def __init__(
        self, counters: Sequence[Expr], blocks: Sequence[list[Node]], numbers: Iterator[int]
    ) -> None:
        self._counters, self._blocks, self._numbers = counters, blocks, numbers
        self._rows = itertools.count()
        self._declared: dict[object, Expr] = {}
        self._rewritten: dict[Indexed, Expr] = {}
        self.lane: Expr = sympy.Dummy()  # the index within a vector, once its loop has begun

    def rewritten(self, value: Expr) -> Expr:
        """Return an expression with cheap addresses."""
        # In a fixed order, since the names that they get decide the order of sums, and so their rounding.
        for element in sympy.ordered(value.atoms(Indexed) - self._rewritten.keys()):
            self._rewritten[element] = self._element(element)
        return value.xreplace(self._rewritten)

    def _once(self, key: object, make: Callable[[], Expr]) -> Expr:
        if key not in self._declared:
            self._declared[key] = make()
        return self._declared[key]

    def _declare(self, level: int, macro: str, variable: Expr, *elements: Expr) -> Expr:
        self._blocks[level].append(_Declaration(macro, [variable, *map(Byref, elements)]))
        return variable

    def _element(self, element: Indexed) -> Expr:
        used = [level for level, counter in enumerate(self._counters, 1) if element.has(counter)]
        if not used or any(index.has(Indexed) for index in element.indices):
            return element
        if used[-1] < len(self._counters):
            return self._value(element, used[-1])

        at_origin = dict.fromkeys([*self._counters, self.lane], sympy.S.Zero)
        fixed = [index.xreplace(at_origin) for index in element.indices]
        varying = [sympy.expand(index - part) for index, part in zip(element.indices, fixed, strict=True)]
        # The lane and a shift along the row cost nothing in an address.
        shift, fixed[-1] = fixed[-1].as_coeff_Add()
        lane = self.lane if element.has(self.lane) else 0
        varying[-1] -= lane
        row = self._once((element.name, *fixed), lambda: self._pointer(element.base[fixed]))
        moves = tuple(index for index in varying if index != 0)
        offset = self._once(moves, lambda: self._offset(element.base[varying]))
        return row[offset + lane + shift]

    def _value(self, element: Indexed, level: int) -> Expr:
        """Read an element that is the same all along a row before the row's loop. It must not be written."""
        variable = Symbol(name=f"value_{next(self._numbers)}", dtype=element.dtype)
        return self._declare(level, "VALUE", variable, element)

    def _pointer(self, element: Indexed) -> Expr:
        row = _row(next(self._rows), element.dtype)
        return self._declare(0, "POINTER", row.indexed, element)

    def _offset(self, element: Indexed) -> Expr:
        variable = Symbol(name=f"offset_{next(self._numbers)}", dtype=np.int64)
        return self._declare(-1, "OFFSET", variable, element, element.base[(0,) * len(element.indices)])
