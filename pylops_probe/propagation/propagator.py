"""One run of the time loop, which can be paused, saved and resumed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..compiler.buffers import zeros
from ..compiler.call import Call
from ..grid.active_cells import ActiveCells
from ..grid.box import Box
from ..grid.points import Points, nowhere
from .medium import Domain, pml_sizes

_UPDATES_A_CALL = 10**9  # about a second, in which Ctrl-C must wait


class State(NamedTuple):
    """All that a sweep continues from at `step`."""

    step: int
    before: Array
    now: Array
    carried: Array
    layer: Array


def tile_arguments(domain: Domain, region: ActiveCells, frame: Box, reverse: bool) -> dict[str, Any]:
    """The arguments that lead a loop through a region."""
    boxes, starts = region.tile_order(reverse, domain.threads, len(domain.scheme.equation.carried))
    boxes[:, 3:] -= np.tile(frame.lo, 2).astype(np.int32)
    order = {"origin": region.nsteps - 1, "direction": -1} if reverse else {"origin": 0, "direction": 1}
    return order | {
        "boxes": boxes,
        "starts": starts,
        "threads": domain.threads,
        "segment_length": region.length,
    }


def _point_arguments(name: str, points: Points, domain: Domain) -> dict[str, Any]:
    arguments = {
        "count": len(points.corners),
        "rows": points.times.rows.astype(np.int32),
        "owners": points.owners.astype(np.int32),
        "shares": np.ascontiguousarray(points.component_weights, domain.scheme.dtype),
        "spread": points.times.weights.astype(domain.scheme.dtype),
        "span": points.times.weights.shape[1],
        "corners": np.ascontiguousarray(points.corners - domain.frame.lo, np.int32),
        "weights": np.ascontiguousarray(points.weights, domain.scheme.dtype),
        "windows": domain.region.windows(points.corners, points.corners + points.widths),
        "widths": np.ascontiguousarray(points.widths, np.int32),
    }
    return {f"{name}_{key}": value for key, value in arguments.items()}


class Propagation:
    """The fields of an equation, moving through a domain.

    `signal`, `traces` and the taps' rows are always in forward order, while `step` counts the steps taken.
    The newest level overwrites the oldest, unless the equation needs that to be `probed`.
    """

    def __init__(
        self,
        domain: Domain,
        sources: tuple[Points, Array] | None = None,
        receivers: Points | None = None,
        *,
        reverse: bool = False,
        probed: bool = False,
    ) -> None:
        scheme, region, mesh = domain.scheme, domain.region, domain.scheme.mesh
        self._domain, self.frame, self.nsteps, self.step = domain, domain.frame, region.nsteps, 0
        points, signal = sources or (nowhere(mesh), np.zeros((1, 1)))
        receivers = receivers or nowhere(mesh)
        self.traces = zeros((receivers.times.size, receivers.size), scheme.dtype)
        stepped, carried = scheme.equation.stepped, sum(scheme.equation.carried, ())
        levels = scheme.equation.levels if probed else 2
        self._levels, self._carried = domain.zeros(len(stepped), levels), domain.zeros(len(carried))
        sizes = pml_sizes(scheme.equation, region)
        self._layer = zeros((sum(sizes),), scheme.dtype)

        slabs = []
        for (box, _), start in zip(region.slabs, np.cumsum([0, *sizes]), strict=False):
            strides = np.cumprod((1, *box.shape[::-1]))[::-1]
            slabs.append([start - strides[1:] @ box.within(self.frame).lo, *strides[:-1]])
        side = 2 * mesh.pml_cells + 1
        corners = self._layer[sum(sizes[:-1]) :].reshape(-1, side, side, self.frame.shape[-1])
        self._arguments = {
            **{f"{name}_corners": each for name, each in zip(stepped, corners, strict=False)},
            **domain.arguments,
            **dict(zip((*stepped, *carried), (*self._levels, *self._carried), strict=True)),
            **tile_arguments(domain, region, self.frame, reverse),
            **_point_arguments("source", points, domain),
            **_point_arguments("receiver", receivers, domain),
            "levels": levels,
            "states": self._layer,
            "slabs": np.array(slabs, np.int64),
            "signal": np.ascontiguousarray(signal, scheme.dtype),
            "traces": self.traces,
            "mirrored": int(mesh.free_surface and self.frame.lo[0] < 0),
            "surface": -self.frame.lo[0],
        }
        self._bound: tuple[Any | None, Call] | None = None

    @property
    def nbytes(self) -> int:
        """Of the fields, the layer's states and the coefficients."""
        return self._levels.nbytes + self._carried.nbytes + self._layer.nbytes + self._domain.nbytes

    def level(self, offset: int = 0) -> Array:
        """The newest level (0) or the one before (-1) of each stepped field, as a view on `frame`."""
        return self._levels[:, (self.step + offset) % self._levels.shape[1]]

    def save(self) -> State:
        """A copy of the state."""
        return State(self.step, *map(np.copy, (self.level(-1), self.level(), self._carried, self._layer)))

    def restore(self, state: State) -> None:
        """Go on from a saved state."""
        self.step = state.step
        self.level(1)[...] = 0
        self.level(-1)[...], self.level()[...], self._carried[...], self._layer[...] = state[1:]

    def advance(self, stop: int, tap: Any | None = None) -> None:
        """Take the steps up to, but without, `stop`."""
        domain = self._domain
        if self._bound is None or self._bound[0] is not tap:
            own = tap.arguments(self.frame, domain.region.box, domain.threads) if tap else {}
            self._bound = (
                tap,
                Call(replace(domain.loop, tap=tap.code if tap else None), self._arguments | own),
            )
        # A device keeps its fields only while one call lasts.
        most = self.nsteps if domain.scheme.offload else max(_UPDATES_A_CALL // self.frame.size, 1)
        while self.step < stop:
            end = min(self.step + most, stop)
            self._bound[1].run(self.step, end)
            self.step = end
