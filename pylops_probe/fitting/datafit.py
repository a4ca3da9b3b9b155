"""From synthetic and observed traces to a misfit and its adjoint source."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pylops

from .._checks import Array
from ..survey import Survey, shot_rows, wavelet_of
from .data_operator import DataOperator, process, split_operator
from .losses import Loss, as_loss
from .matching import Match


class Fit(NamedTuple):
    """The misfit of some traces.

    Attributes
    ----------
    value : float
    adjoint_source : numpy.ndarray, shape (ntraces, nt)
        Derivative of `value` with respect to the synthetic traces, in float64.
    wavelet : numpy.ndarray or None
        The estimated wavelet: (nt,) from `DataFit.shot`, (nshots, nt) from `DataFit.whole`.
    """

    value: float
    adjoint_source: Array
    wavelet: Array | None


def live_traces(observed: Array) -> Array:
    """Return which traces of a gather count, shape (nrec, 1): the non-zero ones, or all if none is."""
    live = np.asarray(observed.any(axis=-1, keepdims=True))
    return live if live.any() else ~live


def warn_if_empty(shot: int, observed: Array) -> None:
    """A shot that failed to record would otherwise pull the model toward silence, unseen."""
    if not observed.any():
        warnings.warn(
            f"The data of shot {shot} are all zero, and are fitted as they are. If it is a dead shot, "
            "leave it out of the survey.",
            stacklevel=3,
        )


class DataFit:
    """The data side of a misfit: dead traces, a data operator, wavelet estimation and a loss.

    Parameters
    ----------
    survey : Survey
    loss : str or callable, optional
        As for `Misfit`.
    data_operator : pylops.LinearOperator or callable, optional
        Applied to synthetic and observed traces alike: an operator on the whole (ntraces, nt) data,
        one on a single gather, or a callable ``shot -> operator``.
    estimate_wavelet : bool, optional
        Match each shot's synthetic to its data with one filter. The match is made after a data
        operator that keeps the traces' shape, and before any other.

    Attributes
    ----------
    by_shot : bool
        Whether the misfit is a sum over shots. If so use `shot`, else `whole`.
    """

    def __init__(
        self,
        survey: Survey,
        *,
        loss: str | Loss = "l2",
        data_operator: DataOperator | None = None,
        estimate_wavelet: bool = False,
    ) -> None:
        self.survey, self.loss, self.estimate_wavelet = survey, as_loss(loss), bool(estimate_wavelet)
        self.per_shot, self.operator = split_operator(data_operator, survey)
        self.by_shot = self.operator is None

    def shot(self, index: int, synthetic: Array, observed: Array) -> Fit:
        """Return the fit of one shot, given its (nrec, nt) gathers."""
        if not self.by_shot:
            raise ValueError("The data operator acts on all shots together; use whole(), not shot().")
        synthetic, observed, live = self._gathers(index, synthetic, observed)
        operator = self.per_shot(index) if self.per_shot else None
        value, derivative, wavelets = self._fit(operator, synthetic, observed, [(index, slice(None))])
        return Fit(value, derivative * live, wavelets[0] if wavelets else None)

    def whole(self, shots: Sequence[int] | None, synthetic: Array, observed: Array) -> Fit:
        """Return the fit of several shots (None for all), given their traces one after another."""
        survey = self.survey
        indices = list(range(survey.nshots) if shots is None else shots)
        places = zip(indices, shot_rows(survey.receivers, indices), strict=True)
        gathers = [(shot, synthetic[rows], observed[rows]) for shot, rows in places]
        if self.by_shot:
            values, sources, pulses = zip(*(self.shot(*gather) for gather in gathers), strict=True)
            return Fit(sum(values), np.vstack(sources), np.array(pulses) if self.estimate_wavelet else None)
        s, d = np.zeros((2, survey.ntraces, survey.nt))
        live = np.zeros((survey.ntraces, 1), bool)
        groups = [(shot, survey.rows(shot)) for shot in indices]
        for (_, rows), gather in zip(groups, gathers, strict=True):
            s[rows], d[rows], live[rows] = self._gathers(*gather)
        value, derivative, wavelets = self._fit(self.operator, s, d, groups)
        source = np.vstack([derivative[rows] * live[rows] for _, rows in groups])
        return Fit(value, source, np.array(wavelets) if wavelets else None)

    def _gathers(self, shot: int, synthetic: Array, observed: Array) -> tuple[Array, Array, Array]:
        shape = (len(self.survey.receivers[shot]), self.survey.nt)
        synthetic, observed = np.asarray(synthetic, float), np.array(observed, float)
        for name, traces in (("synthetic", synthetic), ("observed", observed)):
            if traces.shape != shape:
                raise ValueError(f"The {name} gather of shot {shot} has shape {traces.shape}, not {shape}.")
            if not np.isfinite(traces).all():
                raise ValueError(
                    f"The {name} gather of shot {shot} holds NaN or infinite values; set bad traces to zero."
                )
        live = live_traces(observed)
        return synthetic * live, observed, live

    def _fit(
        self,
        operator: pylops.LinearOperator | None,
        synthetic: Array,
        observed: Array,
        groups: list[tuple[int, slice]],
    ) -> tuple[float, Array, list[Array]]:
        """Return ``loss(match(operator(synthetic)), operator(observed))``, its derivative, and the wavelets.

        `groups` gives each shot's number and rows. If the operator's result is no gather, the match comes
        first.
        """
        target = process(operator, observed)
        match_last = target.shape == observed.shape and not np.iscomplexobj(target)
        groups = groups if self.estimate_wavelet else []

        def match(traces: Array, goal: Array) -> list[Match]:
            matches = [Match(traces[rows], goal[rows]) for _, rows in groups]
            for filter_, (_, rows) in zip(matches, groups, strict=True):
                traces[rows] = filter_.apply(traces[rows])
            return matches

        def through_matches(derivative: Array) -> None:
            for filter_, (_, rows) in zip(matches, groups, strict=True):
                derivative[rows] = filter_.vjp(derivative[rows])

        if match_last:
            predicted = process(operator, synthetic)
            matches = match(predicted, target)
        else:
            matches = match(synthetic, observed)
            predicted = process(operator, synthetic)
        value, derivative = self._loss(predicted, target)
        if match_last:
            through_matches(derivative)
        if operator is not None:
            derivative = np.real(operator.rmatvec(derivative.ravel())).astype(float).reshape(synthetic.shape)
        if not match_last:
            through_matches(derivative)
        wavelets = [
            filter_.apply(wavelet_of(self.survey, shot))
            for filter_, (shot, _) in zip(matches, groups, strict=True)
        ]
        return value, derivative, wavelets

    def _loss(self, predicted: Array, target: Array) -> tuple[float, Array]:
        result = self.loss(predicted, target)
        if not isinstance(result, tuple | list) or len(result) != 2 or np.ndim(result[0]):
            raise ValueError("loss must return a pair: its value and its derivative in the synthetic traces.")
        value, derivative = float(result[0]), np.array(result[1], predicted.dtype)
        if derivative.shape not in (predicted.shape, (predicted.size,)):
            raise ValueError(f"loss gave a derivative of shape {derivative.shape}, not {predicted.shape}.")
        if not (np.isfinite(value) and np.isfinite(derivative).all()):
            raise ValueError(
                "loss gave NaN or infinite values. Check that it and the data operator can take "
                "all-zero traces, as dead and muted ones are."
            )
        return value, derivative.reshape(predicted.shape)
