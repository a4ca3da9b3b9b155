"""The grid on which `rtm` and `lsrtm` run their waves, and the way from its images to the user's grid."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import pylops

from .._checks import Array, Keywords
from ..grid.spectrum import frequency_below
from ..imaging import Imaging
from ..model import axes_of
from ..operators.born import Born
from ..operators.modeling import Modeling, engine_of, quietly_replaced
from ..parallel.executors import default_threads
from ..physics import pml
from ..rock.resampling import resampled
from ..survey import LazyData, strongest_wavelet
from .bands import coarse
from .bands.decimation import Processed
from .bands.grids import fitted_grid, slowest_in
from .comparison import gathers

_ERROR = 0.03  # of a trace; see `dispersion.trace_error`
# A reflector's image varies twice as fast in space as the waves that make it.
_CELLS_PER_WAVELENGTH = 4


class MigrationGrid:
    """Born modelling and migration of F's survey: on a coarser grid if `coarsen` is set, or else on F's own.

    `options` are those of `Born`.

    Attributes
    ----------
    born : Born
    dims : tuple of int
        The shape of the user's image.
    to_grid : pylops.LinearOperator
        From a perturbation of the user's velocity to that of `born`. Its transpose brings an image back.
    """

    def __init__(self, F: Modeling, coarsen: bool, imaging: Imaging, **options: object) -> None:
        if not isinstance(coarsen, bool | np.bool_):
            raise ValueError(f"coarsen must be True or False, got {coarsen!r}.")
        if coarsen and not isinstance(imaging, str):
            raise ValueError(
                "Offset gathers and imaging operators need the model's own grid; remove coarsen."
            )
        self._F = F
        self._G = G = coarse.coarsened(F, _grid_for(F), F.model.vp) if coarsen else F
        keywords: Keywords = {"imaging": imaging, **options}
        if G is F:
            self.born = Born(engine_of(F), **keywords)
            self.dims = self.born.dims
            self.to_grid = pylops.Identity(math.prod(self.dims), dtype=F.dtype)
            return
        # Gardner's density scatters too, but only in the imaging condition that is a derivative.
        names = coarse.coarse_parameters(F, ["velocity"])[: None if imaging == "cross-correlation" else 1]
        self.born, self.dims = Born(engine_of(G), parameter=names, **keywords), F.model.shape
        self.to_grid = _ToCoarseGrid(F, G.model.shape, names)

    def describe(self) -> str:
        return f"The waves run on {coarse.cells_in_words(self._G.model)}"

    def illumination(self, on_grid: Array) -> Array:
        """Interpolate an illumination from `born`'s grid to the user's."""
        if self._G is self._F:
            return on_grid
        return resampled("illumination", on_grid, axes_of(self._G.model), axes_of(self._F.model))

    def reflections(
        self, data: Array | LazyData, shots: Sequence[int], subtract: bool
    ) -> tuple[Array | LazyData, bool]:
        """Return the data to migrate, and whether the modelled ones must still be subtracted from them.

        A coarse grid's error in the direct wave is as strong as the reflections, so it cannot subtract that.
        """
        F, engine = self._F, engine_of(self._F)
        if self._G is F or not subtract:
            return data, subtract
        if isinstance(data, np.ndarray):
            residual = np.zeros(data.shape, F.dtype)
            for shot, modelled, observed in gathers(F, data, shots, None):
                residual[F.survey.rows(shot)] = observed - modelled
            return residual, False
        in_worker = quietly_replaced(
            F, executor=None, threads=engine.threads or default_threads(engine.executor)
        )
        shot_at = {F.survey.rows(shot).start: shot for shot in shots}
        rows_of = functools.partial(_less_modelled, in_worker, data, shot_at)
        return Processed(rows_of, (F.survey.ntraces, F.survey.nt)), False


def _grid_for(F: Modeling) -> coarse.Grid:
    slowest = slowest_in(F, F.model.vp)
    highest = frequency_below(strongest_wavelet(F.survey), F.survey.dt, 0.99)
    return fitted_grid(F, slowest, _ERROR, pml.CELLS, widest=slowest / highest / _CELLS_PER_WAVELENGTH)


def _less_modelled(F: Modeling, data: LazyData, shot_at: dict[int, int], rows: slice) -> Array:
    """Return the residual of the shot that has these rows."""
    ((_, modelled, observed),) = gathers(F, data, [shot_at[rows.start]], None)
    return (observed - modelled).astype(F.dtype)


class _ToCoarseGrid(pylops.LinearOperator):
    """The derivative of the coarse grid's properties `names` in the velocity on F's grid."""

    def __init__(self, F: Modeling, shape: tuple[int, ...], names: tuple[str, ...]) -> None:
        self._map = coarse.to_coarse_grid(F, shape)
        self._at, self._names = engine_of(F).properties, names
        super().__init__(dtype=F.dtype, dims=F.model.shape, dimsd=(len(names), *shape))

    def _matvec(self, x: Array) -> Array:
        change = self._map.jvp(self._at, {"vp": x.reshape(self.dims)})
        return np.concatenate([change[name].ravel() for name in self._names])

    def _rmatvec(self, x: Array) -> Array:
        images = dict(zip(self._names, x.reshape(self.dimsd), strict=True))
        return self._map.vjp(self._at, images)["vp"].ravel()
