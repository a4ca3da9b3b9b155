"""Writing a kernel: its loops and statements, as Devito's tree of them.

We order the loops and say which are parallel. Devito's scheduler cannot see through loops whose bounds come
from tables, and would split the time loop.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import sympy
from devito import Dimension, Function
from devito.ir.equations import DummyEq
from devito.ir.iet import Call, Conditional, Expression, Increment, Iteration, List, Pragma
from devito.ir.support import PARALLEL, PARALLEL_IF_ATOMIC, SEQUENTIAL
from devito.symbolics import Byref, pow_to_mul
from devito.types import Symbol

from .target import Target

# What may run a loop's turns side by side:
# "parts": threads, while a device leaves it to the host. "cells": a device. "lanes": a device or vectors.
# "points": a device, whose `add` is then atomic. "vector": vectors alone.
Role = Literal["serial", "parts", "cells", "lanes", "points", "vector"]
_ON_A_DEVICE = {"cells": PARALLEL, "lanes": PARALLEL, "points": PARALLEL_IF_ATOMIC}


class Code:
    """A kernel's body. Arguments are declared by naming them; `dtype` defaults to the target's."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.prelude: list[str] = []  # C source that `call` may use
        self._blocks: list[list[Any]] = [[]]
        self._arguments: dict[str, Any] = {}
        self._count = itertools.count()

    @property
    def tree(self) -> Any:
        return List(body=self._blocks[0])

    def _type(self, dtype: Any) -> Any:
        return np.dtype(np.int32 if dtype is int else dtype or self.target.dtype).type

    def scalar(self, name: str, dtype: Any = None) -> Any:
        """The scalar argument `name`."""
        return self._arguments.setdefault(name, Symbol(name=name, dtype=self._type(dtype), is_const=True))

    def array(self, name: str, *index: Any, dtype: Any = None) -> Any:
        """An element of the array argument `name`."""
        if name not in self._arguments:
            axes = tuple(Dimension(f"{name}_{axis}") for axis in range(len(index)))
            options = {"dtype": self._type(dtype), "space_order": 0, "padding": 0}
            self._arguments[name] = Function(name=name, dimensions=axes, shape=(1,) * len(axes), **options)
        return self._arguments[name].indexed[index]

    def let(self, name: str, value: Any, dtype: Any = None) -> Any:
        """A new variable."""
        variable = Symbol(name=f"{name}_{next(self._count)}", dtype=self._type(dtype))
        self._blocks[-1].append(Expression(_equation(variable, value), init=True))
        return variable

    def set(self, place: Any, value: Any) -> None:
        self._blocks[-1].append(Expression(_equation(place, value)))

    def add(self, place: Any, value: Any) -> None:
        """Add to an element that other turns of a loop may add to."""
        self._blocks[-1].append(Increment(_equation(place, value)))

    def sum(self, name: str, count: Any, term: Callable[[Any], Any]) -> Any:
        """A new variable: the sum of `term` over `count` indices."""
        total = self.let(name, 0)
        with self.loop("term", 0, count) as index:
            self.set(total, total + term(index))
        if not self.target.offload:
            pragma = Pragma(f"omp simd reduction(+:{total})")
            self._blocks[-1].append(self._blocks[-1].pop()._rebuild(pragmas=pragma))  # noqa: SLF001
        return total

    def prefetch(self, element: Any) -> None:
        """Ask for an element's cache line, which need not exist."""
        self.call("__builtin_prefetch", element, 0, 2)

    def call(self, name: str, *arguments: Any) -> None:
        """Call a function of the prelude. Elements of arrays are passed by address."""
        values = [Byref(each) if isinstance(each, sympy.Indexed) else each for each in arguments]
        self._blocks[-1].append(Call(name, values))

    @contextmanager
    def when(self, *conditions: Any) -> Iterator[None]:
        self._blocks.append([])
        yield
        body = self._blocks.pop()
        self._blocks[-1].append(Conditional(sympy.And(*conditions), body))

    @contextmanager
    def loop(self, name: str, start: Any, stop: Any, role: Role = "serial") -> Iterator[Any]:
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


def _equation(place: Any, value: Any) -> Any:
    return DummyEq(place, pow_to_mul(sympy.sympify(value)))
