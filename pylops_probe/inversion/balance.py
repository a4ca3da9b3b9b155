"""Making the geophones of an elastic survey count beside its hydrophones."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ..fitting.components import ComponentWeights, component_gains
from ..fitting.data_operator import DataOperator, split_operator
from ..operators.modeling import Modeling
from ..survey import LazyData, components_of

_LOPSIDED = 30  # the ratio of two components' amplitudes beyond which nobody has weighted them on purpose


def unit_balance(
    F: Modeling, data: Array | LazyData, operator: DataOperator | None
) -> ComponentWeights | None:
    """Return weights that balance the components, if their units would leave some out of the misfit."""
    survey = F.survey
    components = components_of(survey.receiver_direction, survey.ntraces)
    per_shot, of_all_shots = split_operator(operator, survey)
    if F.model.vs is None or components.all() or not components.any():
        return None
    if of_all_shots is not None and of_all_shots.shape[0] == survey.ntraces * survey.nt:
        data = np.abs(of_all_shots.matvec(np.ravel(data[:]))).reshape(survey.ntraces, survey.nt)
    gains = component_gains(survey, data, per_shot)
    return ComponentWeights(survey, gains) if gains[np.unique(components)].max() > _LOPSIDED else None
