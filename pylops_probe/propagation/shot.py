"""One shot in one medium: its wavefields, and the conversions between their traces and the user's data.

A shot has up to three wavefields. The *source* wavefield is driven by the wavelet. The *adjoint* wavefield is
driven by a gather at the receivers, backward in time. The *scattered* wavefield of Born modelling is driven
by the source wavefield, times a perturbation of the model.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._cache import remembered
from .._checks import Array
from ..grid import points, time_axis
from ..grid.active_cells import ActiveCells
from ..grid.box import Box
from ..grid.mesh import Mesh
from ..grid.strips import strips
from ..grid.terrain import Terrain
from ..kernels.equation import Site, StationKind, StationsInRock
from .domain import Domain, allocated_box, pml_sizes
from .medium import Medium, Scheme, Stations
from .propagator import Propagation
from .traveltime_bounds import TraveltimeBounds

_GATHERS_HELD = 6  # observed, modelled and filtered ones, the residual and the adjoint source


@dataclass(frozen=True)
class Acquisition:
    """The stations, wavelets and time axis of the shot with the number `index`."""

    index: int
    sources: Stations
    receivers: Stations
    wavelets: Array  # (sources, nt)
    time: time_axis.TimeAxis
    fixed_wavelet: bool = True  # False where the result must be linear in the wavelets

    @cached_property
    def onsets(self) -> Array:
        """The time in s by which each source has spent a tenth of its energy; infinite if it hardly fires."""
        spent = np.cumsum(self.wavelets**2, axis=1)
        totals, times = spent[:, -1], self.time.data.step * np.arange(spent.shape[1])
        onsets = [np.interp(energy[-1] / 10, energy, times) for energy in spent]
        return np.where(totals >= 1e-3 * totals.max(), onsets, np.inf)

    @property
    def first_source(self) -> int:
        """The number of the source that fires first."""
        return int(self.onsets.argmin())


def normalised(array: Array) -> tuple[Array, float]:
    """Return `array` scaled to a peak of one, and that peak. Kernels then see one range in any unit."""
    peak = max(float(array.max()), -float(array.min())) or 1.0
    return array / peak, peak


@remembered
def _signal(time: time_axis.TimeAxis, wavelets: Array) -> tuple[Array, float]:
    """Return the wavelets at the time steps, with a peak of about one, and the factor taken out of them."""
    wavelets, peak = normalised(wavelets)
    return time_axis.shared(time).source.forward(wavelets.T), peak


@functools.lru_cache(maxsize=8)
def _whole_grid(mesh: Mesh, nsteps: int, tiled: bool) -> ActiveCells:
    return ActiveCells.fixed(mesh, mesh.updated, nsteps, tiled=tiled)


_every_step = remembered(time_axis.decimation)


class PlannedShot:
    """The sizes of a shot on the whole grid. They are known without the rock, and bound those of a `Shot`.

    `pointwise` says that the image multiplies the two wavefields in the same cell. Then each is needed only
    where the other is not zero. Offset gathers and filters compare different cells, and need both in full.
    """

    def __init__(self, scheme: Scheme, acquisition: Acquisition, pointwise: bool = True) -> None:
        self.scheme, self.mesh, self.dtype = scheme, scheme.mesh, scheme.dtype
        self.acquisition, self.pointwise = acquisition, pointwise
        self.time = time_axis.shared(acquisition.time)
        self.itemsize = np.dtype(scheme.dtype).itemsize

    @cached_property
    def whole_grid(self) -> ActiveCells:
        return _whole_grid(self.mesh, self.time.nsteps, tiled=not self.scheme.offload)

    @property
    def source_cells(self) -> ActiveCells:
        """The active cells of the source wavefield."""
        return self.whole_grid

    @property
    def trace_bytes(self) -> int:
        """The size of the receivers' traces and of the gathers that are made of them."""
        samples = self.time.recording.size + _GATHERS_HELD * self.time.data.size
        return len(self.acquisition.receivers.positions) * samples * self.itemsize

    def propagation_bytes(self, levels: int, active: ActiveCells | None = None) -> int:
        """Return the size of `levels` arrays for each wavefield, with the auxiliary fields and the PML's.

        To count the coefficients, add one level. One more is counted here for each auxiliary field.
        """
        active, equation = active or self.source_cells, self.scheme.equation
        arrays = levels * len(equation.fields.wavefields) + 2 * len(equation.fields.all_auxiliary)
        values = arrays * allocated_box(self.mesh, active.box).size + sum(pml_sizes(equation, active))
        return values * self.itemsize

    def imaged_box(self, with_pml: bool) -> Box:
        """Return the cells in which an image is formed."""
        if not self.pointwise:
            return self.mesh.interior
        return self.source_cells.box & (self.mesh.whole if with_pml else self.mesh.interior)


class Shot(PlannedShot):
    """Starts the propagations of one shot.

    Attributes
    ----------
    source, receivers : Points
        The stencils that inject and record. Dense receivers may come as `grid.strips`, whose traces only
        `gather` can read.
    signal : numpy.ndarray, shape (nsteps, sources)
        The wavelets at the time steps, with a peak of about one.
    amplitude : float
        The factor that takes a wavefield driven by `signal` to its true size.
    """

    def __init__(self, medium: Medium, acquisition: Acquisition, pointwise: bool = True) -> None:
        super().__init__(medium.scheme, acquisition, pointwise)
        self.medium = medium
        self._domains: dict[ActiveCells, Domain] = {}
        self._in_rock = sources, receivers = (
            medium.rock_at(acquisition.sources),
            medium.rock_at(acquisition.receivers),
        )
        self.source = self._points(sources, _every_step(self.time.nsteps), are_sources=True)
        self.receivers = self._points(receivers, self.time.recording, are_sources=False)
        self._to_receivers = None
        # Traces are resampled before they are combined, so all must be of one kind.
        may_use_strips = self.scheme.strips and len(list(self._kinds(acquisition.receivers))) == 1
        if may_use_strips and (dense := strips(self.receivers, self.dtype)):
            self.receivers, self._to_receivers = dense
        # The cache gets a bare time axis, or it would keep its arrays alive.
        signal, peak = _signal(replace(self.time), acquisition.wavelets)
        self.signal = self._as_injected(signal.copy())
        self.amplitude = peak * points.unit_force(self.mesh)

    def _points(
        self, stations: StationsInRock, times: time_axis.Decimation, are_sources: bool
    ) -> points.Points:
        site = Site(self.mesh, self.scheme.dt, self.scheme.topography, self.medium.properties)
        return self.scheme.equation.stencils(stations, are_sources, site)._replace(times=times)

    def _kinds(self, stations: Stations) -> Iterator[tuple[Array | slice, StationKind]]:
        """Yield an index of the pressure stations and one of the directed ones, if there are any."""
        fields, directed = self.scheme.equation.fields, stations.directed
        for which, kind in ((~directed, fields.pressure_stations), (directed, fields.directed_stations)):
            if which.any():
                yield slice(None) if which.all() else which, kind

    def _as_injected(self, signal: Array) -> Array:
        """Sum or difference the columns of a signal, as each source's kind asks, in place.

        Run backward in time, that is its own transpose.
        """
        for which, kind in self._kinds(self.acquisition.sources):
            if kind.source_derivative < 0:
                signal[:, which] = np.cumsum(signal[:, which], axis=0, dtype=float)
            elif kind.source_derivative > 0:
                signal[:, which] = np.diff(signal[:, which], axis=0, prepend=0)
        return signal

    # Where and when the waves matter

    @cached_property
    def traveltime_bounds(self) -> TraveltimeBounds:
        acquisition, nsteps = self.acquisition, self.time.nsteps
        steps = range(nsteps)
        # Double precision is for exact tests, so there the steps before the wavelet's onset are kept too.
        if acquisition.fixed_wavelet and self.dtype == "float32":
            steps = self.time.steps_that_matter(acquisition.wavelets)
        sources, receivers = acquisition.sources.positions, acquisition.receivers.positions
        return TraveltimeBounds(self.medium, sources, receivers, nsteps, steps, self.pointwise)

    @property
    def direct_time(self) -> float:
        """The time in s that a straight ray at the source's speed takes to the nearest receiver."""
        source = self.acquisition.sources.positions[self.acquisition.first_source]
        offsets = (self.acquisition.receivers.positions - source) * self.mesh.spacing
        cell = np.rint(source).astype(int)
        speed = self.medium.fastest_speed(self.mesh.nearest(Box(tuple(cell), tuple(cell + 1))))
        return float(np.linalg.norm(offsets, axis=1).min() / speed.item())

    def active_cells(self, moving_box: Callable[[], ActiveCells]) -> ActiveCells:
        """Return the result of `moving_box`, as far as the options and the processor allow one."""
        if not self.scheme.moving_box:
            return self.whole_grid
        active = moving_box()
        if isinstance(self.scheme.topography, Terrain):
            # Its rows are not those that the traveltimes were bounded on, so only whole columns are left out.
            (_, *lo), (_, *hi) = active.box
            columns = Box((0, *lo), (self.mesh.whole.hi[0], *hi))
            return ActiveCells.fixed(self.mesh, columns, active.nsteps, tiled=not self.scheme.offload)
        if self.scheme.offload:
            # On a device each box of cells is a kernel launch, so there one box stands still.
            return ActiveCells.fixed(self.mesh, active.box, active.nsteps, tiled=False)
        return active

    @cached_property
    def source_cells(self) -> ActiveCells:
        return self.active_cells(lambda: self.traveltime_bounds.moving_box(shrinks=self.pointwise))

    @cached_property
    def receiver_cells(self) -> ActiveCells:
        """The active cells of the adjoint and of the scattered wavefield."""
        if self.pointwise:
            return self.source_cells
        return self.active_cells(lambda: self.traveltime_bounds.moving_box(grows=False))

    def new_domain(self, active: ActiveCells) -> Domain:
        """Return the coefficients on some active cells."""
        return Domain(self.medium, active, *self._in_rock)

    def domain(self, active: ActiveCells) -> Domain:
        """Do as `new_domain`, but only once for the shot."""
        if active not in self._domains:
            self._domains[active] = self.new_domain(active)
        return self._domains[active]

    # The wavefields, before their first step

    def forward(
        self, active: ActiveCells | None = None, *, recorded: bool = True, stored: bool = True
    ) -> Propagation:
        """Start the source wavefield. If it is `recorded`, its traces are those of the receivers."""
        domain = self.domain(active or self.source_cells)
        receivers = self.receivers if recorded else None
        return Propagation(domain, (self.source, self.signal), receivers, stored=stored)

    def scattered(self, source_gains: Array | None = None) -> Propagation:
        """Start a wavefield that a snapshot hook will drive. The sources fire too if they have gains."""
        sources = None if source_gains is None else (self.source, self.signal * source_gains)
        return Propagation(self.domain(self.receiver_cells), sources, self.receivers, scattered=True)

    def adjoint(
        self, gather: Array, at_nyquist: bool, *, recorded: bool = False
    ) -> tuple[Propagation, float]:
        """Start the adjoint wavefield of a (nreceivers, nt) gather, by the transpose of `gather` below.

        Also returns the factor that was divided out of it. If it is `recorded`, that is done at the sources.
        """
        gather, peak = normalised(gather)
        if self._to_receivers is not None:
            gather = self._to_receivers.T @ gather.astype(self.dtype, copy=False)
        signal = np.empty((self.time.recording.size, len(gather)), self.dtype)
        for which, kind in self._kinds(self.acquisition.receivers):
            signal[:, which] = self.time.to_data_transposed(
                gather[which].T, at_nyquist, kind.receiver_sums, kind.lag
            )
        domain, at_sources = self.domain(self.receiver_cells), self.source if recorded else None
        return Propagation(domain, (self.receivers, signal), at_sources, reverse=True), peak

    # Data

    def gather(self, traces: Array, at_nyquist: bool = False, scale: float = 1.0) -> Array:
        """Return a propagation's traces as data, shape (nreceivers, nt).

        They are low-passed if they belong to a wavefield that was stored `at_nyquist` sampling.
        """
        data = np.empty((traces.shape[1], self.time.data.size), self.dtype)
        for which, kind in self._kinds(self.acquisition.receivers):
            data[which] = self.time.to_data(traces[:, which], at_nyquist, kind.receiver_sums, kind.lag).T
        data *= self.amplitude * scale
        return data if self._to_receivers is None else self._to_receivers @ data

    def model(self) -> tuple[Array, int]:
        """Model the shot. Return its data, shape (nreceivers, nt), and the bytes that this took."""
        propagation = self.forward(stored=False)
        propagation.advance(propagation.nsteps)
        return self.gather(propagation.traces), propagation.nbytes + self.trace_bytes

    def to_wavelet(self, gather: Array) -> Array:
        """Apply the transpose of `model`, as a map of the wavelets. The result's shape is (sources, nt)."""
        propagation, peak = self.adjoint(gather, at_nyquist=False, recorded=True)
        propagation.advance(propagation.nsteps)
        at_sources = self._as_injected(propagation.traces[::-1])[::-1]
        return self.time.source.adjoint(at_sources).T * (peak * points.unit_force(self.mesh))
