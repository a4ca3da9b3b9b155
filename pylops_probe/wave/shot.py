"""One shot in one medium: its sweeps, and the conversions between their signals and data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from . import acoustic, clock, points
from .box import Box, hull
from .medium import Medium, Scheme
from .reach import Reach, Segment
from .sweep import Sweep, frame


@dataclass(frozen=True)
class Acquisition:
    """What a shot is, apart from the medium. Positions are fractional cell indices, shape (n, ndim)."""

    index: int
    source: Array
    receivers: Array
    wavelet: Array
    clock: clock.Clock
    fixed_wavelet: bool = True  # False where the result must be linear in the wavelet


def normalised(array: Array) -> tuple[Array, float]:
    """`array` with a peak of one, and the peak. Kernels then see the same range whatever the units."""
    peak = max(float(array.max()), -float(array.min())) or 1.0
    return array / peak, peak


class Outline:
    """The sizes of a shot on the whole grid, which can be known without its medium.

    `panels` counts the model-sized images that an imaging condition makes; it is 0 without one.
    """

    def __init__(self, scheme: Scheme, acquisition: Acquisition, panels: int = 0) -> None:
        self.mesh, self.dtype, self.acquisition = scheme.mesh, scheme.dtype, acquisition
        self.panels, self.local = panels, not panels
        self.clock = clock.shared(acquisition.clock)

    @property
    def whole_grid(self) -> list[Segment]:
        return [Segment(self.clock.nsteps, self.mesh.stepped)]

    @property
    def source_side(self) -> list[Segment]:
        return self.whole_grid

    @property
    def trace_bytes(self) -> int:
        """The traces at every step, twice, and a few gathers."""
        samples = 2 * self.clock.nsteps + 6 * self.clock.data.size
        return len(self.acquisition.receivers) * samples * np.dtype(self.dtype).itemsize

    def working_bytes(self, zone: Box | None) -> int:
        """All that a gradient on `zone` needs beside its storage, or that modelling needs."""
        cells = 4 * max(frame(segment.box).size for segment in self.source_side)  # three levels, and speeds
        cells += self.mesh.whole.size + self.mesh.interior.size  # the medium
        if zone is not None:
            images = 1 if self.local else 3 + 2 * self.panels
            cells += images * zone.size + self.mesh.interior.size
        return cells * np.dtype(self.dtype).itemsize + self.trace_bytes

    def zone(self, layer: bool) -> Box:
        """The cells to image, with or without the absorbing layer."""
        if not self.local:
            return self.mesh.interior
        reached = hull(segment.box for segment in self.source_side)
        return reached if layer else reached & self.mesh.interior


class Shot(Outline):
    """The sweeps of one shot. Its wavelet is normalised: multiply their results by `amplitude`.

    If `local` is false, an imaging condition will compare fields in different cells, so each field is
    kept right wherever it is not zero, even where the other is.
    """

    def __init__(self, medium: Medium, acquisition: Acquisition, panels: int = 0) -> None:
        super().__init__(medium.scheme, acquisition, panels)
        self.medium = medium
        self.source = points.stencils(self.mesh, acquisition.source)
        self.receivers = points.stencils(self.mesh, acquisition.receivers)
        wavelet, peak = normalised(acquisition.wavelet)
        self.signal = self.clock.source.forward(wavelet[:, None])
        self.amplitude = peak * acoustic.point_force(self.mesh)

    @cached_property
    def reach(self) -> Reach:
        where = self.acquisition
        # Double precision is for exact tests, so there no step is spared.
        spare = where.fixed_wavelet and self.dtype == "float32"
        active = self.clock.active(where.wavelet) if spare else range(self.clock.nsteps)
        return Reach(self.medium.blocks, where.source, where.receivers, self.clock.nsteps, active, self.dtype)

    @cached_property
    def _tight(self) -> list[Segment]:
        return self.reach.segments()

    @property
    def direct_time(self) -> float:
        """The time in s that a straight ray at the source's speed takes to the nearest receiver."""
        where, spacing = self.acquisition, np.array(self.mesh.spacing)
        distance = np.linalg.norm((where.receivers - where.source) * spacing, axis=1).min() / spacing.min()
        return (
            float(distance / self.medium.speed[tuple(np.rint(where.source[0]).astype(int))]) * self.clock.dt
        )

    def _segments(self, *, grows: bool, shrinks: bool) -> list[Segment]:
        if not self.medium.scheme.moving_box:
            return self.whole_grid
        return self.placed(self._tight if self.local else self.reach.segments(grows=grows, shrinks=shrinks))

    def placed(self, segments: list[Segment]) -> list[Segment]:
        """A moving box, as far as the scheme and the processor follow one."""
        if not self.medium.scheme.moving_box:
            return self.whole_grid
        offload = self.medium.scheme.offload
        # A device keeps its fields only while one call lasts, so there the box stands still.
        return [Segment(self.clock.nsteps, hull(s.box for s in segments))] if offload else segments

    @cached_property
    def source_side(self) -> list[Segment]:
        """The moving box of the source's wavefield."""
        return self._segments(grows=True, shrinks=False)

    @cached_property
    def receiver_side(self) -> list[Segment]:
        """The moving box of the adjoint and the scattered wavefield."""
        return self._segments(grows=False, shrinks=True)

    def forward(self, segments: list[Segment] | None = None, *, recorded: bool = True) -> Sweep:
        """The source's wavefield, before its first step."""
        receivers = self.receivers if recorded else None
        return Sweep(self.medium, segments or self.source_side, self.source, self.signal, receivers)

    def scattered(self) -> Sweep:
        """A wavefield that only a tap drives."""
        return Sweep(self.medium, self.receiver_side, receivers=self.receivers)

    def adjoint(self, gather: Array, strided: bool, *, recorded: bool = False) -> tuple[Sweep, float]:
        """The adjoint wavefield of a (nreceivers, nt) gather, and the factor that was divided out."""
        gather, peak = normalised(gather)
        signal = self.clock.receivers(strided).adjoint(gather.T)
        at_source = self.source if recorded else None
        return Sweep(self.medium, self.receiver_side, self.receivers, signal, at_source, reverse=True), peak

    def gather(self, traces: Array, strided: bool = False, scale: float = 1.0) -> Array:
        """A sweep's traces as data, shape (nreceivers, nt)."""
        data = self.clock.receivers(strided).forward(traces).T
        return np.multiply(data, self.amplitude * scale, order="C")

    def to_wavelet(self, gather: Array) -> Array:
        """The transpose of `model` in the wavelet, shape (nt,)."""
        sweep, peak = self.adjoint(gather, False, recorded=True)
        sweep.advance(sweep.nsteps)
        return self.clock.source.adjoint(sweep.traces)[:, 0] * (peak * acoustic.point_force(self.mesh))

    def model(self) -> tuple[Array, int]:
        """The shot's data, shape (nreceivers, nt), and the bytes that the sweep held."""
        sweep = self.forward()
        sweep.advance(sweep.nsteps)
        return self.gather(sweep.traces), sweep.nbytes + self.trace_bytes
