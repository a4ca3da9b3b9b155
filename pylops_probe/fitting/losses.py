"""Measures of the distance between synthetic and observed traces.

A loss is a callable ``(synthetic, observed) -> (value, derivative)``. Time is the last axis of both
arrays, and the derivative is that of the value with respect to ``synthetic``.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._checks import Array, positive

Loss = Callable[[Array, Array], tuple[float, Array]]

# Traces this much weaker than the gather's RMS trace hold rounding noise, which must not be blown up.
_QUIET = 1e-4
# Damping of the adaptive loss's filters, as a fraction of each observed trace's peak spectral power.
_WATER_LEVEL = 1e-2


def _power(traces: Array) -> Array:
    # A data operator such as an FFT makes traces complex.
    return np.abs(traces) ** 2 if np.iscomplexobj(traces) else traces * traces


def least_squares(synthetic: Array, observed: Array) -> tuple[float, Array]:
    """Half the sum of the squared residuals."""
    residual = synthetic - observed
    return 0.5 * float(_power(residual).sum()), residual


def _normalise(traces: Array) -> tuple[Array, Array]:
    energy = _power(traces).sum(axis=-1, keepdims=True)
    norm = np.sqrt(energy + _QUIET**2 * energy.mean())
    norm[norm == 0] = np.inf
    return traces / norm, norm


def _through_norm(derivative: Array, traces: Array, unit: Array, norm: Array) -> Array:
    """Turn a derivative in the normalised traces into one in the traces."""
    along = (derivative.conj() * unit).real.sum(axis=-1, keepdims=True) / norm**2
    return derivative / norm - (along + _QUIET**2 * along.mean()) * traces


def trace_normalized(synthetic: Array, observed: Array) -> tuple[float, Array]:
    """Least squares between traces that are each scaled to unit norm."""
    unit, norm = _normalise(synthetic)
    value, residual = least_squares(unit, _normalise(observed)[0])
    return value, _through_norm(residual, synthetic, unit, norm)


def _real(traces: Array, name: str) -> None:
    if np.iscomplexobj(traces):
        raise ValueError(f"The {name} loss needs traces in time, but the data operator makes them complex.")


def _hilbert(traces: Array) -> Array:
    """Its transpose is its negative. The padding keeps a trace's end from wrapping round."""
    nt = traces.shape[-1]
    size = fft.next_fast_len(2 * nt, real=True)
    return fft.irfft(-1j * fft.rfft(traces, size), size)[..., :nt]


def envelope(synthetic: Array, observed: Array) -> tuple[float, Array]:
    """Least squares between envelopes, which have no cycles to skip."""
    _real(synthetic, "envelope")
    turned = _hilbert(synthetic)
    # The floor rounds off the kink of an envelope at zero.
    floor = _QUIET * _power(observed).mean()
    own = np.sqrt(synthetic**2 + turned**2 + floor)
    value, residual = least_squares(own, np.sqrt(observed**2 + _hilbert(observed) ** 2 + floor))
    residual /= np.where(own > 0, own, np.inf)
    return value, residual * synthetic - _hilbert(residual * turned)


def adaptive(synthetic: Array, observed: Array) -> tuple[float, Array]:
    """How far from zero lag the filters lie that turn each observed trace into the synthetic one.

    This is adaptive waveform inversion (Warner and Guasch 2016, doi 10.1190/geo2015-0387.1), less the filter
    that a perfect fit gives: a band-limited spike, whose side lobes would pull the true model away.
    """
    _real(synthetic, "adaptive")
    nt = synthetic.shape[-1]
    size = fft.next_fast_len(2 * nt, real=True)
    spectrum = fft.rfft(observed, size)
    power = _power(spectrum)
    level = _WATER_LEVEL * power.max(axis=-1, keepdims=True) + _QUIET**2 * power.max()
    inverse = spectrum.conj() / np.where(level > 0, power + level, np.inf)
    ideal, filters = (fft.irfft(inverse * traces, size) for traces in (spectrum, fft.rfft(synthetic, size)))
    # The cost grows as the lag. Its square would be deaf to small delays, and ruled by weak, late echoes.
    weights = np.sqrt(np.abs(fft.fftfreq(size)) * size / nt)
    unit, norm = _normalise(filters)
    value, residual = least_squares(weights * unit, weights * _normalise(ideal)[0])
    derivative = _through_norm(weights * residual, filters, unit, norm)
    return value, fft.irfft(inverse.conj() * fft.rfft(derivative, size), size)[..., :nt]


def resists_skipping(loss: Loss) -> bool:
    """Whether a start that is out of phase is what the loss is for."""
    return loss in (envelope, adaptive)


@dataclass(frozen=True, kw_only=True)
class RobustLoss:
    """A loss that is least squares for residuals well below `scale`, and grows more slowly above."""

    scale: float | None = None

    def __post_init__(self) -> None:
        if self.scale is not None:
            object.__setattr__(self, "scale", positive(self.scale, "scale"))

    def __call__(self, synthetic: Array, observed: Array) -> tuple[float, Array]:
        """Return the loss and its derivative with respect to `synthetic`."""
        scale = self._scale(observed)
        if not scale:
            return least_squares(synthetic, observed)
        residual = synthetic - observed
        size = np.abs(residual) / scale
        return scale**2 * float(self._penalty(size).sum()), self._weight(size) * residual

    def _scale(self, observed: Array) -> float:
        if self.scale is not None:
            return self.scale
        # Most samples are near zero, so a median of samples is no scale; a median of traces is.
        power = np.atleast_1d(_power(observed).mean(axis=-1))
        return float(np.sqrt(np.median(power[power > 0]))) if power.any() else 0.0

    def _penalty(self, size: Array) -> Array:
        raise NotImplementedError

    def _weight(self, size: Array) -> Array:
        raise NotImplementedError


def reweighting(loss: RobustLoss, synthetic: Array, observed: Array) -> Array:
    """Weights of the least-squares problem that touches a loss from above."""
    residual, derivative = synthetic - observed, loss(synthetic, observed)[1]
    return np.divide(derivative, residual, out=np.ones(residual.shape), where=residual != 0)


class Huber(RobustLoss):
    """Huber's loss: ``r² / 2`` for a residual ``|r| <= s``, and ``s (|r| - s / 2)`` beyond.

    Parameters
    ----------
    scale : float, optional
        The threshold ``s``, in the units of the data. The default is the median RMS amplitude of
        each shot's live observed traces.
    """

    def _penalty(self, size: Array) -> Array:
        return np.where(size <= 1, 0.5 * size**2, size - 0.5)

    def _weight(self, size: Array) -> Array:
        return 1 / np.maximum(size, 1)


class StudentT(RobustLoss):
    """Student's t loss, ``s² log(1 + r² / s²) / 2``, in which very large residuals lose all pull.

    Parameters
    ----------
    scale : float, optional
        The residual ``s`` that pulls hardest, in the units of the data: the distribution's width
        times the root of its degrees of freedom. The default is the median RMS amplitude of each
        shot's live observed traces.
    """

    def _penalty(self, size: Array) -> Array:
        return 0.5 * np.log1p(size**2)

    def _weight(self, size: Array) -> Array:
        return 1 / (1 + size**2)


_NAMED: dict[str, Loss] = {
    "l2": least_squares,
    "huber": Huber(),
    "student-t": StudentT(),
    "normalized": trace_normalized,
    "envelope": envelope,
    "adaptive": adaptive,
}


def as_loss(loss: str | Loss) -> Loss:
    """Return the loss that a name or a callable stands for."""
    if isinstance(loss, str) and loss in _NAMED:
        return _NAMED[loss]
    if isinstance(loss, type):
        raise ValueError(f"loss is the class {loss.__name__}; pass an instance, {loss.__name__}().")
    if not callable(loss):
        raise ValueError(
            f"loss must be one of {', '.join(map(repr, _NAMED))} or a callable "
            f"(synthetic, observed) -> (value, derivative), got {loss!r}."
        )
    return loss
