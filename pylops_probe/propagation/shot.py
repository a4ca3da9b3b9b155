"""One shot in one medium: its sweeps, and the conversions between their signals and data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..grid import points, time_axis
from ..grid.active_cells import ActiveCells
from ..grid.box import Box
from .medium import Domain, Medium, Scheme, frame, pml_sizes
from .propagator import Propagation
from .traveltime_bounds import TraveltimeBounds


class Stations(NamedTuple):
    """Fractional cell indices, and unit vectors that are zero for pressure. Both are (n, ndim)."""

    positions: Array
    directions: Array

    @property
    def directed(self) -> Array:
        return np.asarray(self.directions.any(axis=1))


@dataclass(frozen=True)
class Acquisition:
    """What a shot is, apart from the medium."""

    index: int
    sources: Stations
    receivers: Stations
    wavelets: Array  # (sources, nt)
    time: time_axis.TimeAxis
    fixed_wavelet: bool = True  # False where the result must be linear in the wavelets

    @cached_property
    def onsets(self) -> Array:
        """When each source has spent a tenth of its energy, in s; infinite for one that hardly fires."""
        energy = np.cumsum(self.wavelets**2, axis=1)
        totals, times = energy[:, -1], self.time.data.step * np.arange(energy.shape[1])
        onsets = [np.interp(total / 10, each, times) for total, each in zip(totals, energy, strict=True)]
        return np.where(totals >= 1e-3 * totals.max(), onsets, np.inf)

    @property
    def lead(self) -> int:
        """The source that fires first."""
        return int(self.onsets.argmin())


def normalised(array: Array) -> tuple[Array, float]:
    """`array` with a peak of one, and the peak. Kernels then see the same range whatever the units."""
    peak = max(float(array.max()), -float(array.min())) or 1.0
    return array / peak, peak


class PlannedShot:
    """The sizes of a shot on the whole grid, which can be known without its medium.

    If it is not `local`, an imaging condition will compare fields in different cells, so each field is
    kept right wherever it is not zero, even where the other is.
    """

    def __init__(self, scheme: Scheme, acquisition: Acquisition, local: bool = True) -> None:
        self.scheme, self.mesh, self.dtype = scheme, scheme.mesh, scheme.dtype
        self.acquisition, self.local, self.time = acquisition, local, time_axis.shared(acquisition.time)

    @cached_property
    def whole_grid(self) -> ActiveCells:
        return ActiveCells.standing(self.mesh, self.mesh.updated, self.time.nsteps, not self.scheme.offload)

    @property
    def source_cells(self) -> ActiveCells:
        return self.whole_grid

    @property
    def trace_bytes(self) -> int:
        """The receivers' traces, and a few gathers."""
        samples = self.time.recording.size + 6 * self.time.data.size
        return len(self.acquisition.receivers.positions) * samples * np.dtype(self.dtype).itemsize

    def propagation_bytes(self, levels: int, region: ActiveCells | None = None) -> int:
        """Of this many fields for each stepped one, with the carried ones and the layer's states.

        An equation's coefficients count as one more level, and as many as it carries.
        """
        region, equation = region or self.source_cells, self.scheme.equation
        fields = levels * len(equation.stepped) + 2 * sum(map(len, equation.carried))
        values = fields * frame(self.mesh, region.box).size + sum(pml_sizes(equation, region))
        return values * np.dtype(self.dtype).itemsize

    def zone(self, layer: bool) -> Box:
        """The cells to image, with or without the absorbing layer."""
        if not self.local:
            return self.mesh.interior
        return self.source_cells.box & (self.mesh.whole if layer else self.mesh.interior)


class Shot(PlannedShot):
    """The sweeps of one shot. Its wavelet is normalised: multiply their results by `amplitude`."""

    def __init__(self, medium: Medium, acquisition: Acquisition, local: bool = True) -> None:
        super().__init__(medium.scheme, acquisition, local)
        self.medium, self._domains = medium, dict[ActiveCells, Domain]()
        self.source = self._points(acquisition.sources, time_axis.decimation(self.time.nsteps), True)
        self.receivers = self._points(acquisition.receivers, self.time.recording, False)
        wavelets, peak = normalised(acquisition.wavelets)
        self.signal = self.time.source.forward(wavelets.T)
        self.amplitude = peak * points.unit_force(self.mesh)

    def _points(self, stations: Stations, times: time_axis.Decimation, sources: bool) -> points.Points:
        shares = self.medium.shares(*stations, sources)
        return points.stencils(self.mesh, self.scheme.topography, stations.positions, shares, times)

    @cached_property
    def traveltime_bounds(self) -> TraveltimeBounds:
        where, nsteps = self.acquisition, self.time.nsteps
        # Double precision is for exact tests, so there no step is spared.
        spare = where.fixed_wavelet and self.dtype == "float32"
        active = self.time.active(where.wavelets) if spare else range(nsteps)
        return TraveltimeBounds(
            self.medium, where.sources.positions, where.receivers.positions, nsteps, active, self.local
        )

    @property
    def direct_time(self) -> float:
        """The time in s that a straight ray at the source's speed takes to the nearest receiver."""
        where = self.acquisition
        source = where.sources.positions[where.lead]
        distance = np.linalg.norm((where.receivers.positions - source) * self.mesh.spacing, axis=1).min()
        cell = np.rint(source).astype(int)
        return float(
            distance / self.medium.speed(self.mesh.nearest(Box(tuple(cell), tuple(cell + 1)))).item()
        )

    def followed(self, moving: Callable[[], ActiveCells]) -> ActiveCells:
        """A moving box, as far as the scheme and the processor follow one."""
        if not self.scheme.moving_box:
            return self.whole_grid
        # On a device each box is a launch, so there it stands still.
        region = moving()
        return (
            ActiveCells.standing(self.mesh, region.box, region.nsteps, False)
            if self.scheme.offload
            else region
        )

    @cached_property
    def source_cells(self) -> ActiveCells:
        """The moving box of the source's wavefield."""
        return self.followed(lambda: self.traveltime_bounds.region(shrinks=self.local))

    @cached_property
    def receiver_cells(self) -> ActiveCells:
        """The moving box of the adjoint and the scattered wavefield."""
        return (
            self.source_cells
            if self.local
            else self.followed(lambda: self.traveltime_bounds.region(grows=False))
        )

    def domain(self, region: ActiveCells) -> Domain:
        """The medium on a region, which the shot keeps."""
        if region not in self._domains:
            self._domains[region] = Domain(self.medium, region, self.acquisition.sources.positions)
        return self._domains[region]

    def forward(
        self, region: ActiveCells | None = None, *, recorded: bool = True, probed: bool = True
    ) -> Propagation:
        """The source's wavefield, before its first step."""
        domain, receivers = self.domain(region or self.source_cells), self.receivers if recorded else None
        return Propagation(domain, (self.source, self.signal), receivers, probed=probed)

    def scattered(self, gains: Array | None = None) -> Propagation:
        """A wavefield that a tap drives, and the sources only if they have `gains`."""
        sources = None if gains is None else (self.source, self.signal * gains)
        return Propagation(self.domain(self.receiver_cells), sources, self.receivers)

    def adjoint(
        self, gather: Array, at_nyquist: bool, *, recorded: bool = False
    ) -> tuple[Propagation, float]:
        """The adjoint wavefield of a (nreceivers, nt) gather, and the factor that was divided out."""
        gather, peak = normalised(gather)
        traces = self.time.receivers(at_nyquist).adjoint(gather.T)
        geophones = self.acquisition.receivers.directed
        if geophones.any():
            summed = self.time.receivers(at_nyquist, True).adjoint(gather[geophones].T)
            traces[:, geophones] = np.cumsum(summed[::-1], axis=0)[::-1]
        at_source = self.source if recorded else None
        return Propagation(
            self.domain(self.receiver_cells), (self.receivers, traces), at_source, reverse=True
        ), peak

    def gather(self, traces: Array, at_nyquist: bool = False, scale: float = 1.0) -> Array:
        """A sweep's traces as data, shape (nreceivers, nt)."""
        data, geophones = (
            self.time.receivers(at_nyquist).forward(traces).T,
            self.acquisition.receivers.directed,
        )
        if geophones.any():
            data[geophones] = (
                self.time.receivers(at_nyquist, True).forward(np.cumsum(traces[:, geophones], axis=0)).T
            )
        return np.multiply(data, self.amplitude * scale, order="C")

    def to_wavelet(self, gather: Array) -> Array:
        """The transpose of `model` in the wavelets, shape (sources, nt)."""
        sweep, peak = self.adjoint(gather, False, recorded=True)
        sweep.advance(sweep.nsteps)
        return self.time.source.adjoint(sweep.traces).T * (peak * points.unit_force(self.mesh))

    def model(self) -> tuple[Array, int]:
        """The shot's data, shape (nreceivers, nt), and the bytes that the sweep held."""
        sweep = self.forward(probed=False)
        sweep.advance(sweep.nsteps)
        return self.gather(sweep.traces), sweep.nbytes + self.trace_bytes
