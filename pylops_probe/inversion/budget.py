"""The two ways to say how long an FWI run is: `passes` over the shots, or `niter` iterations."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from .._checks import check_limit, positive, whole_number
from .bands.schedule import PASSES


@dataclass(frozen=True)
class Iterations:
    """A budget in which each iteration costs one, whatever it computes."""

    total: int
    unit: ClassVar[str] = "it"
    passes: ClassVar[None] = None

    def cost(self, shot_gradients: int) -> int:
        """Return the cost of an iteration that computes this many shot gradients."""
        return 1

    def of(self, length: float) -> float:
        """Return the cost of a band of `continuation`, from its length as the user gives it."""
        return length

    def __str__(self) -> str:
        return f"{self.total} iterations"


@dataclass(frozen=True)
class Passes:
    """A budget of shot gradients. One pass is as many as there are shots."""

    passes: float
    nshots: int
    unit: ClassVar[str] = "shot"

    @property
    def total(self) -> int:
        return math.ceil(self.passes * self.nshots - 1e-9)

    def cost(self, shot_gradients: int) -> int:
        return shot_gradients

    def of(self, length: float) -> float:
        return length * self.nshots

    def __str__(self) -> str:
        return f"{self.passes:g} passes"


Budget = Iterations | Passes


def budget_of(passes: float | None, niter: int | None, nshots: int) -> Budget:
    """Check the user's options, and return the budget that they give."""
    if passes is not None and niter is not None:
        raise ValueError("passes and niter are two ways to give the budget; give one.")
    if niter is not None:
        check_limit(whole_number(niter, "niter"), "iterations", "niter")
        return Iterations(int(niter))
    passes = positive(PASSES if passes is None else passes, "passes")
    check_limit(passes, "passes", "passes")
    return Passes(passes, nshots)
