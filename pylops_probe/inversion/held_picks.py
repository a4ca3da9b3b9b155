"""The term of FWI's objective that holds the first-break picks, and what the verdict says of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._checks import Array
from ..model import Model
from ..operators.report import Report
from ..picks import Picks
from ..rock.parameters import PARAMETERS, VELOCITY_PARAMETERS
from ..traveltime.operator import TimesJacobian, first_arrivals, paths_in
from ..traveltime.tomography import usable_rows
from .evidence.verdict import Reason
from .unknown import Unknown

# The penalty at the start, for each picked trace. The misfit of a trace is one less its correlation.
_WEIGHT = 0.07
_TOLERATED = 1.1  # the picks' RMS after the inversion, over that before


class PicksFit:
    """How well a start, and the models that follow from it, fit the picks."""

    def __init__(self, picks: Picks, start: Model, period: float) -> None:
        self._picks, self._paths, self._used = picks, paths_in(start, picks), usable_rows(picks)
        self._before = self._errors(start.vp, self._used)
        # Picks that the start fits exactly are still known only to a part of a period.
        self._precision = period / 50

    def _errors(self, vp: Array, rows: Array) -> Array:
        times = first_arrivals(self._paths, 1 / self._paths.filled(vp.astype(float)), None, rows)
        return (times - self._picks.times)[rows]

    def finding(self, vp: Array) -> tuple[Reason, dict[str, float]]:
        """Return what the picks say of a result, and their RMS misfit in s before and after."""
        before, after = _rms(self._before), _rms(self._errors(vp, self._used))
        text = f"The picks' RMS misfit is {1e3 * after:.3g} ms, against {1e3 * before:.3g} ms in the start."
        figures = {"picks_rms": after, "picks_rms_before": before}
        if after <= _TOLERATED * max(before, self._precision):
            return Reason("good", text), figures
        advice = "The waveforms pull the model away from them: check the picks, or give fewer passes."
        return Reason("doubtful", f"{text} {advice}"), figures


class PicksTerm(PicksFit):
    """The squared misfit of the picks, over its mean in the start. A batch has the picks of its own shots."""

    report = Report()

    def __init__(
        self, picks: Picks, start: Model, unknown: Unknown, shots: Sequence[int], period: float
    ) -> None:
        super().__init__(picks, start, period)
        self._unknown = unknown
        fitted = np.isin(picks.shots[self._used], shots)
        self._weight = _WEIGHT / max(_rms(self._before[fitted]), self._precision) ** 2

    def _rows(self, shots: Sequence[int] | None) -> Array:
        return self._used if shots is None else self._used & np.isin(self._picks.shots, shots)

    def value(self, x: Array, shots: Sequence[int] | None) -> float:
        return self._weight * float(np.sum(self._errors(self._unknown.velocity(x), self._rows(shots)) ** 2))

    def value_and_grad(self, x: Array, shots: Sequence[int] | None, draw: int) -> tuple[float, Array]:
        rows, vp = self._rows(shots), self._unknown.velocity(x).astype(float)
        jacobian = TimesJacobian(self._paths, self._paths.filled(vp), None, rows)
        errors = np.where(rows, jacobian.times - self._picks.times, 0)
        in_velocity = 2 * self._weight * jacobian.rmatvec(errors).reshape(vp.shape)
        gradient = np.zeros((len(self._unknown.parameters), *vp.shape), x.dtype)
        for part, values, name in zip(
            gradient, x.reshape(gradient.shape), self._unknown.parameters, strict=True
        ):
            if name in VELOCITY_PARAMETERS:
                own = PARAMETERS[name]
                part[...] = own.to_property.vjp({own.variable: values}, {"vp": in_velocity})[own.variable]
        return self._weight * float(np.sum(errors**2)), gradient.reshape(x.shape)


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2))) if errors.size else 0.0
