"""Writing a kernel: its loops and statements, as Devito's tree of them.

We order the loops and say which are parallel. Devito's scheduler cannot see through loops whose bounds come
from tables, and would split the time loop.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Literal

import numpy as np
import sympy
from devito import Dimension, Function
from devito.finite_differences.differentiable import diff2sympy
from devito.ir.equations import ClusterizedEq
from devito.ir.iet import Call, Conditional, Expression, Increment, Iteration, List, Node, Pragma
from devito.ir.support import PARALLEL, PARALLEL_IF_ATOMIC, SEQUENTIAL, null_ispace
from devito.symbolics import Byref, IntDiv, pow_to_mul
from devito.types import Symbol
from numpy.typing import DTypeLike
from sympy import Expr

from .addresses import Addresses
from .target import Target

# How a loop's turns may run side by side, on a CPU and on a device (a GPU):
#
#   role        on a CPU            on a device
#   "serial"    one after another   one after another
#   "parts"     on threads          left to the host
#   "cells"     one after another   in parallel
#   "lanes"     in SIMD vectors     in parallel
#   "points"    one after another   in parallel, with `Code.add` atomic
#   "vector"    in SIMD vectors     one after another
Role = Literal["serial", "parts", "cells", "lanes", "points", "vector"]
_ON_A_DEVICE = {"cells": PARALLEL, "lanes": PARALLEL, "points": PARALLEL_IF_ATOMIC}


class Code:
    """A kernel's body, to which each call appends a statement.

    An argument of the kernel is declared by using its name. Its `dtype` is by default the target's. For
    example::

        with code.loop("i", 0, code.scalar("n", int)) as i:
            code.set(code.array("y", i), 2 * code.array("x", i))
    """

    def __init__(self, target: Target) -> None:
        self.target = target
        self.prelude: list[str] = []  # C source that `call` may use
        self._blocks: list[list[Node]] = [[]]
        self._arguments: dict[str, Expr] = {}
        self._count = itertools.count()
        self._addresses: Addresses | None = None

    @property
    def tree(self) -> Node:
        return List(body=self._blocks[0])

    def _type(self, dtype: DTypeLike | None) -> type:
        return np.dtype(np.int32 if dtype is int else dtype or self.target.dtype).type

    def scalar(self, name: str, dtype: DTypeLike | None = None) -> Expr:
        """Return the scalar argument `name`."""
        return self._arguments.setdefault(name, Symbol(name=name, dtype=self._type(dtype), is_const=True))

    def array(self, name: str, *index: Expr, dtype: DTypeLike | None = None) -> Expr:
        """Return an element of the array argument `name`."""
        if name not in self._arguments:
            axes = tuple(Dimension(f"{name}_{axis}") for axis in range(len(index)))
            options = {"dtype": self._type(dtype), "space_order": 0, "padding": 0}
            self._arguments[name] = Function(name=name, dimensions=axes, shape=(1,) * len(axes), **options)
        return self._arguments[name].indexed[index]

    def let(self, name: str, value: Expr, dtype: DTypeLike | None = None) -> Expr:
        """Declare a new variable with this value, and return it."""
        variable = Symbol(name=f"{name}_{next(self._count)}", dtype=self._type(dtype))
        self._blocks[-1].append(Expression(self._equation(variable, value), init=True))
        return variable

    def set(self, place: Expr, value: Expr) -> None:
        self._blocks[-1].append(Expression(self._equation(place, value)))

    def add(self, place: Expr, value: Expr) -> None:
        """Add to an element that other turns of a loop may add to."""
        self._blocks[-1].append(Increment(self._equation(place, value)))

    def sum(self, name: str, count: Expr, term: Callable[[Expr], Expr]) -> Expr:
        """Return a new variable that holds the sum of `term` over `count` indices."""
        total = self.let(name, 0)
        with self.loop("term", 0, count) as index:
            self.set(total, total + term(index))
        if not self.target.offload:
            pragma = Pragma(f"omp simd reduction(+:{total})")
            self._blocks[-1].append(self._blocks[-1].pop()._rebuild(pragmas=pragma))  # noqa: SLF001
        return total

    def prefetch(self, element: Expr) -> None:
        """Ask for an element's cache line, which need not exist."""
        self.call("__builtin_prefetch", self._addressed(element), 0, 2)

    def call(self, name: str, *arguments: Expr) -> None:
        """Call a function of the prelude. Elements of arrays are passed by address."""
        values = [Byref(value) if isinstance(value, sympy.Indexed) else value for value in arguments]
        self._blocks[-1].append(Call(name, values))

    @contextmanager
    def when(self, *conditions: Expr) -> Iterator[None]:
        """Put the block's statements under an ``if``, for which all conditions must hold."""
        self._blocks.append([])
        yield
        body = self._blocks.pop()
        self._blocks[-1].append(Conditional(sympy.And(*conditions), body))

    @contextmanager
    def loop(self, name: str, start: Expr, stop: Expr, role: Role = "serial") -> Iterator[Expr]:
        """Count from `start` up to, but without, `stop`."""
        index, target = Dimension(f"{name}_{next(self._count)}"), self.target
        self._blocks.append([])
        yield index
        body, pragma = self._blocks.pop(), None
        if role == "parts" and target.threaded:
            # Each thread has its own floating-point mode, and outlives the call.
            body = [Call("FLUSH_DENORMALS"), *body, Call("RESTORE_DENORMALS")]
            pragma = Pragma("omp parallel for schedule(static, 1) num_threads(%s)", (stop,))
        elif role in ("lanes", "vector") and not target.offload:
            pragma = Pragma("omp simd")
        kind = _ON_A_DEVICE.get(role, SEQUENTIAL) if target.offload else SEQUENTIAL
        limits = (sympy.sympify(start), sympy.sympify(stop) - 1, 1)
        self._blocks[-1].append(Iteration(body, index, limits, properties=kind, pragmas=pragma))

    @contextmanager
    def vectors(self, lo: Sequence[Expr], hi: Sequence[Expr], lanes: int) -> Iterator[tuple[Expr, ...]]:
        """Loop over a box on a CPU, in SIMD vectors of `lanes` elements that fill its rows exactly.

        Gives the index of a vector's first element. `lanes` then loops over the vector. See `addresses` for
        what this asks of the arrays.
        """
        with ExitStack() as loops:
            index = [
                loops.enter_context(self.loop("at", *ends)) for ends in zip(lo[:-1], hi[:-1], strict=True)
            ]
            vector = loops.enter_context(self.loop("vector", 0, IntDiv(hi[-1] - lo[-1], lanes)))
            index.append(self.let("first", lo[-1] + lanes * vector, int))
            self._addresses = Addresses(index, self._blocks[-len(index) - 1 :], self._count)
            yield tuple(index)
            self._addresses = None

    @contextmanager
    def lanes(self, count: int) -> Iterator[Expr]:
        """Loop over the elements of one of the `vectors`."""
        assert self._addresses
        with self.loop("lane", 0, count, "lanes") as lane:
            self._addresses.lane = lane
            yield lane

    def _addressed(self, value: Expr) -> Expr:
        return self._addresses.rewritten(value) if self._addresses else value

    def _equation(self, place: Expr, value: Expr) -> ClusterizedEq:
        sides = self._addressed(place), diff2sympy(pow_to_mul(self._addressed(sympy.sympify(value))))
        # Given both sides, this class skips Devito's search for the loops that they imply.
        return ClusterizedEq(*sides, ispace=null_ispace, conditionals={}, implicit_dims=(), operation=None)
