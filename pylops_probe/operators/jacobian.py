"""Born modelling and migration as a PyLops operator."""

from __future__ import annotations

import inspect
from collections.abc import Collection

from .._checks import Array, Built
from .born import Born
from .real import RealOperator
from .report import Report


class Jacobian(Built, RealOperator):
    """The derivative of a `Modeling` at one model. Only `Modeling.jacobian` makes one.

    ``J @ dv`` is Born modelling, and ``J.H @ d`` is migration. Its probes stay fixed until `redraw`,
    so it is an ordinary, deterministic linear operator.

    Attributes
    ----------
    report : Report
        About the latest application. Its errors are those of the latest adjoint.
    """

    def __init__(self, born: Born) -> None:
        self._born, self.report = born, Report()
        super().__init__(dtype=born.dtype, dims=born.dims, dimsd=born.dimsd, name="J")

    def _fixed_options(self) -> Collection[str]:
        return {"vp", *inspect.signature(Born).parameters}

    def redraw(self) -> None:
        """Move on to the next draw of random probes, and drop the kept source wavefields."""
        self._born.redraw()

    def illumination(self) -> Array:
        """Return the source illumination, gathered in the propagations that fill the kept source wavefields.

        Returns
        -------
        numpy.ndarray, shaped like the model
            See `Report.illumination`.
        """
        return self._born.illumination()

    def _forward(self, x: Array) -> Array:
        data, self.report = self._born.forward(x), self._born.report
        return data

    def _backward(self, y: Array) -> Array:
        image, self.report = self._born.adjoint(y), self._born.report
        return image
