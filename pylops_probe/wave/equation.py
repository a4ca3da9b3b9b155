"""What the loop, the sweeps and the gradient need to know of a wave equation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

from .._checks import Array
from .cell import Cell
from .mesh import Mesh

# Arrays of one shape, by the names of a model's properties.
Properties = Mapping[str, Array]
# An image is the sum over time of these products: a probed field times a stepped one of the adjoint sweep.
Products = tuple[tuple[str, str], ...]


class Equation(Hashable, Protocol):
    """An immutable value. Its operator must be symmetric: the adjoint is its own loop on reversed signals.

    Reading a stepped field must be the transpose of forcing it.
    """

    @property
    def stepped(self) -> tuple[str, ...]:
        """The fields that have time levels."""

    @property
    def carried(self) -> tuple[str, ...]:
        """Fields with one value, such as memory variables and what one pass hands to the next."""

    @property
    def passes(self) -> int:
        """Passes over the cells in one step."""

    @property
    def pressure(self) -> Mapping[str, float]:
        """The weight with which a point reads, and drives, each stepped field."""

    @property
    def images(self) -> Mapping[str, Products]:
        """The correlations from which gradients are made."""

    def time_step(self, mesh: Mesh, vmax: float) -> float:
        """The largest safe step in s."""

    def speed(self, properties: Properties) -> Array:
        """The fastest speed in each cell, in m/s."""

    def mean_slowness(self, nodes: Properties, spacing: Sequence[float], source: Sequence[int]) -> Array:
        """The first arrival's time over the straight distance from the node `source`, in s/m."""

    def constants(self, mesh: Mesh) -> Mapping[str, Any]:
        """The scalars, and the profiles along each axis of ``mesh.whole.grown(HALO)``."""

    def coefficients(self, properties: Properties, mesh: Mesh, dt: float) -> Properties:
        """The arrays that `update` reads. It may overwrite `properties`."""

    def layer_states(self, damped: int) -> int:
        """How often a step asks for `Cell.memory`, where this many axes are damped."""

    def update(self, cell: Cell, stage: int) -> None:
        """Write one pass of a step without sources."""

    def drive(self, cell: Cell, forces: Mapping[str, Any]) -> list[tuple[Any, Any]]:
        """What forces on the stepped fields add to which elements, after `update`."""

    def probed(self, cell: Cell, name: str) -> Any:
        """A field that `images` names first, once the step is whole."""

    def sensitivity(self, name: str, properties: Properties, mesh: Mesh, dt: float) -> Mapping[str, Array]:
        """For each image, its factor in the gradient of the property `name`."""
