"""What a gradient is made of: correlations of quantities of the source and the adjoint wavefield.

Every gradient has the form ::

    gradient(x) = Σ_correlations factor(x) Σ_t Σ_products a(x, t) b(x, t)

where a is a quantity of the source wavefield, such as its acceleration, and b one of the adjoint wavefield.
A storage keeps the quantities a. Born modelling is the transpose: it injects a, times the perturbation, where
b would be read. An equation only declares its quantities, and `storage.hooks` derives both directions.

Quantities are immutable values, since they are part of the key under which a kernel is cached.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from sympy import Expr

from .cell import Cell


class Quantity(ABC):
    """A linear function of the fields in and around one cell."""

    @property
    def derivatives(self) -> int:
        """How often it differentiates the wavefield, in time or space. That shapes its pulse."""
        return 0

    @abstractmethod
    def read(self, cell: Cell) -> Expr:
        """Return its value in `cell`, once a time step is complete."""


@dataclass(frozen=True)
class CurrentValue(Quantity):
    """A field as it was when the step began: a wavefield's current level, or an auxiliary field.

    `order` is its `Quantity.derivatives`.
    """

    name: str
    order: int = 0

    @property
    def derivatives(self) -> int:
        return self.order

    def read(self, cell: Cell) -> Expr:
        return cell.any_field(self.name, 0)


class WeightedSum(Quantity):
    """``Σ_f w_f f``, over the newest values of some fields f in the cell itself.

    Its transpose turns a force F into the force ``w_f F`` on each of those fields.
    """

    @abstractmethod
    def weights(self, cell: Cell) -> Mapping[str, Expr]:
        """Return the weight of each field, by its name."""

    def read(self, cell: Cell) -> Expr:
        return sum(weight * cell.any_field(name, 1) for name, weight in self.weights(cell).items())


@dataclass(frozen=True)
class NewestValue(WeightedSum):
    """One field, as the step has just made it."""

    name: str

    def weights(self, cell: Cell) -> Mapping[str, Expr]:
        return {self.name: 1}


@dataclass(frozen=True)
class FieldSum(WeightedSum):
    """A sum with fixed weights, given as (name, weight). `order` is its `Quantity.derivatives`."""

    terms: tuple[tuple[str, float], ...]
    order: int = 0

    @property
    def derivatives(self) -> int:
        return self.order

    def weights(self, cell: Cell) -> Mapping[str, Expr]:
        return dict(self.terms)


@dataclass(frozen=True)
class Difference(Quantity):
    """A finite difference of the newest values of the field `component`.

    Its transpose spreads a force over the neighbouring cells, so it takes two passes over the grid. The first
    writes the forces to the auxiliary field `scratch`, and the second gathers them with `transposed`.
    """

    component: str
    scratch: str

    # Whether receivers read `scratch` too. The forces are then added to what the step left in it.
    scratch_is_recorded: ClassVar[bool] = False

    @abstractmethod
    def transposed(self, cell: Cell) -> Expr:
        """Return the force on `component` in `cell`, from the values of `scratch` around it."""


class Combination(Quantity):
    """A weighted sum of `Difference`s, such as the divergence."""

    @abstractmethod
    def terms(self, cell: Cell) -> Mapping[Difference, Expr]:
        """Return the weight of each."""

    def read(self, cell: Cell) -> Expr:
        terms = self.terms(cell)
        for difference in terms:
            if difference not in cell.read_already:
                cell.read_already[difference] = cell.code.let("difference", difference.read(cell))
        return sum(weight * cell.read_already[difference] for difference, weight in terms.items())


class Product(NamedTuple):
    """A quantity of the source wavefield, times one of the adjoint wavefield."""

    source: Quantity
    adjoint: Quantity


@dataclass(frozen=True)
class Correlation:
    """The zero-lag cross-correlation ``Σ_t Σ_products source(x, t) adjoint(x, t)``: one image.

    Attributes
    ----------
    scales_stations : bool
        Whether the coefficient that this image belongs to is also a factor of the sources and the geophones
        in its cell. Their cells then get a further term.
    acts_in_air : bool
        Whether that coefficient is read above the topography too, where the top of the ground gives its
        value.
    between : tuple of int
        The axes along which the coefficient lies halfway between two cells, and is their mean.
    """

    products: tuple[Product, ...]
    scales_stations: bool = False
    acts_in_air: bool = False
    between: tuple[int, ...] = ()


def source_quantities(correlations: Iterable[Correlation]) -> tuple[Quantity, ...]:
    """Return the quantities of the source wavefield that some correlations need, each once and in order."""
    return tuple(dict.fromkeys(product.source for image in correlations for product in image.products))


def adjoint_quantities(correlations: Iterable[Correlation]) -> tuple[Quantity, ...]:
    """Return the quantities of the adjoint wavefield that some correlations need, each once and in order."""
    return tuple(dict.fromkeys(product.adjoint for image in correlations for product in image.products))
