"""What a wave equation must declare. Time loops, storages, gradients and Born modelling follow from it.

Nothing here names a rock property or a field. `physics.acoustic` is the shortest example of an equation.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from sympy import Expr

from .._checks import Array
from ..grid.box import Box
from ..grid.mesh import Mesh
from ..grid.points import Points
from ..grid.topography import Topography
from ..rock.properties import Properties
from ..rock.sides import Side
from .cell import Cell
from .quantities import Correlation, WeightedSum


class StationKind(NamedTuple):
    """How pressure stations, or those with a direction, relate to the signals and traces of a kernel.

    Attributes
    ----------
    source_derivative : int
        A source injects the wavelet (0), its running sum over the steps (-1) or its differences (1).
    receiver_sums : bool
        Whether the data are the time integral of what a receiver reads.
    lag : float
        The steps by which a receiver's reading is late.
    scaled : bool
        Whether all such stations are `StationsInRock.scaled`.
    """

    source_derivative: int = 0
    receiver_sums: bool = False
    lag: float = 0.0
    scaled: bool = False


# In acoustics a geophone reads the pressure's gradient over the density, which is the acceleration.
_ACOUSTIC_DIRECTED = StationKind(receiver_sums=True, scaled=True)


@dataclass(frozen=True)
class Fields:
    """The arrays that an equation advances in time.

    Attributes
    ----------
    wavefields : tuple of str
        The fields that have time levels, such as the pressure.
    auxiliary : tuple of tuple of str
        The fields that have a single value, such as fluxes. A time step makes one pass over the cells for
        each tuple, and that pass writes the fields in it.
    components : mapping
        What sources act on, by name, and what receivers read for each.
    pressure : WeightedSum
        What a hydrophone reads in a cell.
    levels_to_store : int
        The time levels that must be in memory for the source wavefield's quantities to be read. Modelling
        alone needs two.
    pml_states : tuple of int
        How often one step calls `Cell.new_pml_state` in a cell where 0, 1, 2 or 3 axes are damped.
    plain_correlation : Correlation or None
        That of the two wavefields themselves, with no derivative. The inverse-scattering imaging condition is
        its Laplacian.
    irreversible : str or None
        If the wavefield cannot be run backward in time from the model's boundary, the reason in a user's
        words.
    pressure_stations, directed_stations : StationKind
    reflections : mapping
        Further images that the equation offers, by their name in ``imaging=``.
    watched : tuple of str
        If the scheme is not stable in every model, the auxiliary fields whose growth shows that.
    """

    wavefields: tuple[str, ...]
    auxiliary: tuple[tuple[str, ...], ...]
    components: Mapping[str, WeightedSum]
    pressure: WeightedSum
    levels_to_store: int
    pml_states: tuple[int, ...]
    plain_correlation: Correlation | None
    irreversible: str | None = None
    pressure_stations: StationKind = field(default_factory=StationKind)
    directed_stations: StationKind = _ACOUSTIC_DIRECTED
    reflections: Mapping[str, tuple[Correlation, ...]] = field(default_factory=dict)
    watched: tuple[str, ...] = ()

    @property
    def passes(self) -> int:
        """The number of passes over the cells in one time step."""
        return len(self.auxiliary)

    @property
    def all_auxiliary(self) -> tuple[str, ...]:
        return tuple(name for names in self.auxiliary for name in names)


class StationsInRock(NamedTuple):
    """A shot's n sources or receivers, with the rock's properties in the cell nearest to each.

    Attributes
    ----------
    positions : numpy.ndarray, shape (n, ndim)
        Fractional cell indices.
    directions : numpy.ndarray, shape (n, ndim)
        Unit vectors for forces and geophones, and zeros for pressure stations.
    scaled : numpy.ndarray, shape (n,)
        True for those whose strength depends on the density around them: explosions, and in acoustics forces
        and geophones too. In a reciprocal survey, the explosions are among the receivers.
    """

    positions: Array
    directions: Array
    scaled: Array
    properties: Properties


class Site(NamedTuple):
    """What the stations' stencils may depend on. `properties` are the whole model's, in the user's order."""

    mesh: Mesh
    dt: float
    topography: Topography | None
    properties: Properties


class Window(NamedTuple):
    """The part `box` of a mesh that one shot needs, that shot's stations, and the model's layered sides."""

    mesh: Mesh
    dt: float
    topography: Topography | None
    box: Box
    sources: StationsInRock
    receivers: StationsInRock
    layered: frozenset[Side]


class Increment(NamedTuple):
    """A `value` that is to be added to an `element` of an array."""

    element: Expr
    value: Expr


class Equation(Hashable, Protocol):
    """A wave equation and its finite-difference scheme, as an immutable value.

    The discrete operator must be symmetric in space. Then the adjoint wavefield is the same time loop run on
    time-reversed signals, and no adjoint kernel has to be written.

    Inside a kernel, lengths count the smallest grid spacing and times count steps. Axes are in the mesh's
    order, (z, x) or (z, y, x).
    """

    @property
    def fields(self) -> Fields:
        """The arrays that it advances in time."""

    # The waves that it has

    def time_step(self, mesh: Mesh, vmax: float, properties: Properties) -> float:
        """Return the largest stable step in s, for velocities up to `vmax` with the other properties."""

    def points_per_wavelength(self, space_order: int, phase_error: float) -> float:
        """Return the fewest at which a wave's phase velocity is within the fraction `phase_error`."""

    def fastest_speed(self, properties: Properties) -> Array:
        """Return the speed in m/s of the fastest wave in each cell, in any direction and at any frequency."""

    def mean_slowness(self, properties: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
        """Return the first arrival's time from the cell `source`, over the straight distance, in s/m."""

    # The kernel's inputs

    def constants(self, mesh: Mesh) -> Mapping[str, float | Array]:
        """Return the scalars and profiles that `update` reads, which do not depend on the model.

        A profile's name ends in its axis, and it covers ``mesh.whole.grown(HALO)`` along that axis.
        """

    def coefficients(self, properties: Properties, window: Window) -> Mapping[str, Array]:
        """Return what `update` reads of the model, given the properties on ``window.box``.

        To save memory, it may overwrite `properties`.
        """

    def stencils(self, stations: StationsInRock, are_sources: bool, site: Site) -> Points:
        """Return the weights with which sources or receivers act on the components in the cells around them.

        A source with a direction is a force along it, and such a receiver is a geophone.
        """

    # The kernel's statements

    def update(self, cell: Cell, pass_number: int) -> None:
        """Write the statements of one pass of a time step without sources."""

    def increments(self, cell: Cell, forces: Mapping[str, Expr]) -> list[Increment]:
        """Return what forces on some fields, given by name, add to the arrays once `update` has run."""

    # The gradient

    def sensitivity(
        self, name: str, properties: Properties, mesh: Mesh, dt: float
    ) -> Mapping[Correlation, Array]:
        """Return the gradient in the rock property `name`, as the factor of each correlation in each cell.

        Raises `no_gradient`'s error for a property that the equation does not have, or cannot invert for.
        """


def no_gradient(name: str, known: Sequence[str]) -> ValueError:
    """Return the error for a sensitivity that an equation lacks."""
    return ValueError(f"This model's wave equation has no gradient in {name}, only in {', '.join(known)}.")
