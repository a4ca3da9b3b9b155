"""One run of the time loop, which can be paused, saved and resumed."""

from __future__ import annotations

import bisect
import math
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .box import Box, copy_cells
from .buffers import aligned, zeros
from .call import Call, loop_bounds
from .medium import Medium
from .mesh import HALO
from .points import Points
from .reach import Segment
from .tap import Tap


class State(NamedTuple):
    """The two levels that a sweep continues from at `step`."""

    step: int
    box: Box
    before: Array
    now: Array


def _point_arguments(name: str, points: Points | None, ndim: int, dtype: str) -> dict[str, Any]:
    points = points or Points(np.zeros((0, ndim)), np.zeros((0, ndim, HALO)), (0,) * ndim)
    arguments: dict[str, Any] = {
        f"{name}_corners": aligned(points.corners, np.int32),
        f"{name}_weights": aligned(points.weights, dtype),
        **loop_bounds(f"{name}p", 0, len(points.corners)),
        **loop_bounds(f"{name}cell", 0, len(points.corners) * math.prod(points.widths)),
    }
    for axis, width in enumerate(points.widths):
        arguments |= loop_bounds(f"{name}{axis}", 0, width) | {f"{name}_width{axis}": width}
    return arguments


def reversed_segments(segments: list[Segment]) -> list[Segment]:
    """The same boxes, for the steps taken in the opposite order."""
    starts = [0] + [segment.stop for segment in segments[:-1]]
    return [Segment(segments[-1].stop - a, s.box) for a, s in zip(starts, segments, strict=True)][::-1]


class Sweep:
    """A wavefield that moves through `segments`, held compactly on the current box.

    A level is exactly zero outside its segment's box. The reversed sweep through the same boxes is
    then the exact transpose, however tight they are. `signal`, `traces` and the taps' rows are always
    in forward order, while `step` counts the steps taken.
    """

    def __init__(
        self,
        medium: Medium,
        segments: list[Segment],
        sources: Points | None = None,
        signal: Array | None = None,
        receivers: Points | None = None,
        *,
        reverse: bool = False,
    ) -> None:
        self._medium, self._reverse = medium, reverse
        self._segments = reversed_segments(segments) if reverse else segments
        self._stops = [segment.stop for segment in self._segments]
        self.nsteps, self.step = self._stops[-1], 0
        ndim, dtype, order = medium.mesh.ndim, medium.dtype, slice(None, None, -1 if reverse else 1)
        traces = zeros((self.nsteps, 0 if receivers is None else len(receivers.corners)), dtype)
        self.traces = traces[order]
        self._fixed = {
            **medium.arguments,
            **_point_arguments("src", sources, ndim, dtype),
            **_point_arguments("rec", receivers, ndim, dtype),
            "signal": zeros((1, 1), dtype) if signal is None else aligned(signal[order], dtype),
            "traces": traces,
        }
        self._tap: Tap | None = None
        self._call: Call | None = None
        self._hold(self._segments[0].box)

    @property
    def nbytes(self) -> int:
        """The most that the field and its speeds take."""
        cells = max(frame(segment.box).size for segment in self._segments)
        return 4 * cells * self._u.itemsize

    def level(self, offset: int = 0) -> Array:
        """The newest level (0) or the one before (-1), as a view of the cells of `frame`."""
        return self._u[(self.step + offset) % 3]

    def save(self) -> State:
        """A copy of the state."""
        return State(self.step, self.box, self.level(-1).copy(), self.level().copy())

    def restore(self, state: State) -> None:
        """Go on from a saved state."""
        self.step = state.step
        if state.box != self.box:
            self._hold(state.box)
        self.level(-1)[...], self.level()[...] = state.before, state.now

    def advance(self, stop: int, tap: Tap | None = None) -> None:
        """Take the steps up to, but without, `stop`."""
        if self._call is None or tap is not self._tap:
            self._bind(tap)
        while self.step < stop:
            end, box = self._segments[bisect.bisect_right(self._stops, self.step)]
            if box == self.box:
                self._run(min(end, stop))
            else:
                self._move(box)

    def _bind(self, tap: Tap | None) -> None:
        base = self._medium.variant
        self._tap, self._call = tap, Call(base if tap is None else tap.variant(base))
        self._call.set(self._fixed | self._held)
        if tap is not None:
            self._call.set(tap.arguments(self._reverse) | tap.placement(self.box, self.frame))

    def _run(self, stop: int) -> None:
        assert self._call is not None
        self._call.run(self.step, stop)
        self.step = stop

    def _move(self, box: Box) -> None:
        """Take the first step in a new box."""
        before, now, old = self.level(-1), self.level(), self.frame
        self._hold(box)
        copy_cells(self.level(-1), self.frame, before, old, box)
        # This step's stencil still reads cells just outside the new box; later steps must find zeros there.
        copy_cells(self.level(), self.frame, now, old, self.frame)
        del before, now
        self._run(self.step + 1)
        stale = self.level(-1)
        for axis, count in enumerate(box.shape):
            side = stale.swapaxes(0, axis)
            side[:HALO] = side[HALO + count :] = 0

    def _hold(self, box: Box) -> None:
        """Allocate a field of zeros for `box`."""
        self.box, self.frame = box, frame(box)
        medium, mesh = self._medium, self._medium.mesh
        self._u, speed = zeros((3, *self.frame.shape), medium.dtype), zeros(self.frame.shape, medium.dtype)
        self._held: dict[str, Any] = {"u": self._u, "speed": speed}
        self._held["free_surface"] = int(mesh.free_surface and box.lo[0] == 1)
        for axis, (name, count) in enumerate(zip("xyz", box.shape, strict=False)):
            corner = self.frame.lo[axis]
            for loop in (name, f"top{axis}"):
                self._held |= loop_bounds(loop, HALO, HALO + count)
            self._held |= {
                f"origin{axis}": corner + HALO,
                f"shift{axis}": corner,
                f"limit{axis}": HALO + count,
            }
        if self._call is not None:
            self._call.set(self._held | (self._tap.placement(box, self.frame) if self._tap else {}))
        copy_cells(speed, self.frame, medium.speed, mesh.whole, box)


def frame(box: Box) -> Box:
    """The cells held for `box`: its halo, and spare ones so that rows do not collide in the cache."""
    held = box.grown(HALO)
    *outer, row = held.shape
    row += -row % 8
    shape = (outer[0], *(count | 1 for count in outer[1:]), row + 8 * (row % 64 == 0))
    return Box(held.lo, tuple(a + n for a, n in zip(held.lo, shape, strict=True)))
