"""What the loop, the sweeps and the gradient need to know of a wave equation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from .._checks import Array
from ..grid.box import Box
from ..grid.mesh import Mesh
from ..grid.topography import Topography
from .cell import Cell

# Arrays of one shape, by the names of a model's properties.
Properties = Mapping[str, Array]
# An image is the sum over time of these products: a probed field times a reading of the adjoint sweep.
Products = tuple[tuple[str, str], ...]
# The image whose change also scales the sources and the geophones in a cell.
BUOYANCY = "buoyancy"


class Site(NamedTuple):
    """Where coefficients are wanted: on `box`, for a shot with `sources` at fractional cell indices."""

    mesh: Mesh
    dt: float
    topography: Topography | None
    box: Box
    sources: Array


class Equation(Hashable, Protocol):
    """An immutable value. Its operator must be symmetric: the adjoint is its own loop on reversed signals.

    A *reading* is linear in the newest level, and `drive` is its transpose.
    """

    @property
    def stepped(self) -> tuple[str, ...]:
        """The fields that have time levels."""

    @property
    def carried(self) -> tuple[tuple[str, ...], ...]:
        """For each pass over the cells in a step, the fields of one value that it writes."""

    @property
    def levels(self) -> int:
        """The time levels that a sweep needs if it is probed."""

    @property
    def ports(self) -> tuple[str, ...]:
        """The readings that points take and drive."""

    @property
    def images(self) -> Mapping[str, Products]:
        """The correlations from which gradients are made."""

    @property
    def slopes(self) -> Mapping[str, str]:
        """The readings that span cells, each with the carried field that takes its force to `relay`."""

    @property
    def irreversible(self) -> str | None:
        """Why the model's cells cannot be stepped backward from their faces, if so."""

    def time_step(self, mesh: Mesh, vmax: float, properties: Properties) -> float:
        """The largest safe step in s, with velocities up to `vmax` beside the other properties."""

    def speed(self, properties: Properties) -> Array:
        """The fastest speed in each cell, in m/s."""

    def mean_slowness(self, nodes: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
        """The first arrival's time over the straight distance from the node `source`, in s/m."""

    def shares(self, properties: Properties, directions: Array, sources: bool) -> Array:
        """For n points, the weight of each port's value and of its derivatives: (n, 1 + ndim, ports).

        With a direction a source is a force, and a receiver has the particles' acceleration.
        """

    def derivatives(self, name: str) -> int:
        """How often a probed field differentiates the pressure."""

    def constants(self, mesh: Mesh) -> Mapping[str, Any]:
        """The scalars, and the profiles along each axis of ``mesh.whole.grown(HALO)``."""

    def coefficients(self, properties: Properties, site: Site) -> Mapping[str, Any]:
        """The arrays and further scalars that `update` reads. It may overwrite `properties`."""

    def layer_states(self, damped: int) -> int:
        """How often a step asks for `Cell.memory`, where this many axes are damped."""

    def update(self, cell: Cell, stage: int) -> None:
        """Write one pass of a step without sources."""

    def read(self, cell: Cell, name: str) -> Any:
        """A reading or a probed field, once the step is whole."""

    def drive(self, cell: Cell, forces: Mapping[str, Any]) -> list[tuple[Any, Any]]:
        """What forces on some readings, none of them `slopes`, add to which elements after `update`."""

    def relay(self, cell: Cell) -> Mapping[str, Any]:
        """The forces on the ports that stand for those on `slopes`."""

    def sensitivity(self, name: str, properties: Properties, mesh: Mesh, dt: float) -> Mapping[str, Array]:
        """For each image, its factor in the gradient of the property `name`."""


def names_in(images: Sequence[Products], side: int) -> tuple[str, ...]:
    """The probed fields (side 0) or the readings (side 1) that images need."""
    return tuple(dict.fromkeys(pair[side] for products in images for pair in products))
