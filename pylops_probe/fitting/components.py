"""Hydrophones and the components of geophones in one survey: weighting them."""

from __future__ import annotations

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from .._checks import Array, real_array
from ..survey import COMPONENTS, LazyData, Survey, check_data, components_of
from .data_operator import PerShot
from .filters import ShotOperator

_MOST_SHOTS = 12  # that are read
# A geophone's component that is this much weaker than the strongest holds little but noise.
_FAINT = 0.1


class ComponentWeights(ShotOperator):
    """Multiply each of `COMPONENTS` by its factor in `gains`."""

    def __init__(self, survey: Survey, gains: Array, dtype: DTypeLike = "f8") -> None:
        super().__init__(survey, dtype)
        self._components = components_of(survey.receiver_direction, survey.ntraces)
        self._gains = gains.astype(self.dtype)
        self.weights = {COMPONENTS[k]: float(self._gains[k]) for k in np.unique(self._components)}

    def _for_shot(self, shot: int) -> pylops.LinearOperator:
        gain = self._gains[self._components[self._survey.rows(shot)]]
        return pylops.Diagonal(gain, dims=self._gather_shape(shot), axis=0, dtype=self.dtype)


class ComponentBalance(ComponentWeights):
    """Weight hydrophones and each component of the geophones so that all have the same RMS amplitude.

    A pressure in Pa is about a million times a particle velocity in m/s, so without it the geophones of a
    node would not count. The weights are the same in all shots, and modelled traces get them too.

    Parameters
    ----------
    survey : Survey
        The operator acts on its (ntraces, nt) data. A geophone belongs to the axis that it is nearest to.
    data : array_like, shape (ntraces, nt)
        The observed traces. Up to a dozen shots are read. No component of the geophones is raised more than
        ten times beyond the strongest.
    dtype : dtype, optional
        Type of the operator.

    Attributes
    ----------
    weights : dict
        That of each of "pressure", "x", "y" and "z" that the survey has. The smallest is 1.
    """

    def __init__(self, survey: Survey, data: ArrayLike | LazyData, *, dtype: DTypeLike = "f8") -> None:
        super().__init__(survey, component_gains(survey, check_data(data, survey), None), dtype)


def component_gains(survey: Survey, data: Array | LazyData, weights: PerShot | None) -> Array:
    """Return the factor that balances each of `COMPONENTS`, in the data as some `weights` leave them."""
    components = components_of(survey.receiver_direction, survey.ntraces)
    first_traces = [np.argmax(components == component) for component in np.unique(components)]
    shots = np.searchsorted(np.cumsum([len(spread) for spread in survey.receivers]), first_traces, "right")
    energy, traces = np.zeros((2, len(COMPONENTS)))
    for shot in np.union1d(shots, np.linspace(0, survey.nshots - 1, _MOST_SHOTS).astype(int)).tolist():
        gather = real_array(data[survey.rows(shot)], f"The data of shot {shot}", float)
        operator = weights and weights(shot)
        if operator is not None and operator.shape[0] == gather.size:
            gather = operator.matvec(gather.ravel()).reshape(gather.shape)
        of_traces, own = np.sum(np.abs(gather) ** 2, axis=1), components[survey.rows(shot)]
        energy += np.bincount(own, of_traces, len(COMPONENTS))
        traces += np.bincount(own, of_traces > 0, len(COMPONENTS))
    rms = np.sqrt(energy / np.maximum(traces, 1))
    if not rms.any():
        raise ValueError("The data are all zero, so there is nothing to balance.")
    rms[1:] = np.maximum(rms[1:], _FAINT * rms[1:].max())
    return rms.max() / np.where(rms > 0, rms, rms.max())
