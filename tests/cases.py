"""Small problems and measures for the tests of the operators.

Each (ndim, order, dtype, rank) costs kernels, so tests keep to these few.
"""

import functools

import numpy as np
import pylops
import pytest
from scipy.ndimage import gaussian_filter
from scipy.special import hankel2

import pylops_probe as pp
from pylops_probe.inversion.bands.coarse import data_term
from pylops_probe.inversion.objective import Objective
from pylops_probe.operators.modeling import engine_of
from pylops_probe.propagation.propagator import Propagation
from pylops_probe.rock.maps import Chain
from pylops_probe.shots import modelling

RANK, HIGH_RANK = 8, 32
UNPROBED = [pp.FullStorage(), pp.Snapshots(), pp.Checkpointing(3), pp.BoundarySaving()]
UNBIASED = [pp.RademacherProbes(RANK), pp.GaussianProbes(RANK), pp.HutchPPProbes(RANK)]
PROBED = [*UNBIASED, pp.QRProbes(RANK), pp.FourierProbes(RANK), pp.AlignedProbes(RANK)]
STORAGES = UNPROBED + PROBED
THIN = pp.AlignedProbes()
# One for each path through migration.
KINDS = [*UNPROBED, pp.QRProbes(RANK), pp.AlignedProbes(RANK)]

allow_poor_gradients = pytest.mark.filterwarnings("ignore::pylops_probe.PoorGradientWarning")


def distance(estimate, truth):
    """The relative L2 error."""
    truth = np.asarray(truth, float)
    return np.linalg.norm(np.ravel(estimate) - truth.ravel()) / np.linalg.norm(truth)


def inner(image):
    """Without the outermost cells, into which cross-correlation folds the absorbing layer."""
    return image[(slice(1, -1),) * image.ndim]


def line(xs, *rest):
    """Points along x."""
    return np.column_stack(np.broadcast_arrays(np.asarray(xs, float), *rest))


def smooth_noise(shape, seed=0, sigma=2.0):
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), sigma)
    return noise / np.abs(noise).max()


def _observed(F):
    return F, F(F.model.vp + 60 * smooth_noise(F.model.shape, 1, 1.0))


def _velocity(shape):
    return 1900 + np.linspace(0, 400, shape[-1]) + 60 * smooth_noise(shape)


@functools.cache
def small(ndim=2, free_surface=False, nt=110):
    """Double-precision modelling and data: unequal spacing, off-grid points, and uneven shots."""
    if ndim == 2:
        model = pp.Model(_velocity((36, 26)), (12.0, 10.0))
        sources = [(103.0, 24.0), (300.0, 4.0), (420.0, 250.0)]
        spreads = [line(np.linspace(0, 420, 7), 33.0), line(np.linspace(5, 411, 12), 6.0), [(17.0, 250.0)]]
        survey = pp.Survey(sources, spreads, pp.ricker(14, nt, 0.004), 0.004)
    else:
        model = pp.Model(_velocity((14, 9, 10)), (12.0, 11.0, 10.0))
        spread = line(np.linspace(0, 156, 9), np.linspace(88, 0, 9), 7.0)
        survey = pp.Survey([(41.0, 37.0, 24.0)], spread, pp.ricker(14, 55, 0.004), 0.004)
    options = {"free_surface": free_surface, "space_order": 4, "absorbing_cells": 8, "dtype": "float64"}
    return _observed(pp.Modeling(model, survey, vmax=2500, **options))


@functools.cache
def wide(ndim=2, free_surface=False, dtype="float64"):
    """One shot in a model so large that its box grows and then shrinks."""
    if ndim == 2:
        model = pp.Model(_velocity((150, 70)), (12.0, 10.0))
        spread, source, nt = line(np.linspace(300, 1100, 30), 33.0), (603.0, 24.0), 170
    else:
        model = pp.Model(_velocity((70, 6, 8)), (12.0, 11.0, 10.0))
        spread, source, nt = line(np.linspace(0, 200, 6), 20.0, 13.0), (41.0, 37.0, 24.0), 60
    survey = pp.Survey([source], spread, pp.ricker(14, nt, 0.004), 0.004)
    options = {"free_surface": free_surface, "space_order": 4, "absorbing_cells": 8, "dtype": dtype}
    return _observed(pp.Modeling(model, survey, vmax=2500, **options))


@functools.cache
def layered(free_surface=False):
    """Single-precision shots over faulted layers, their data, and a smooth start as the model."""
    x, z = np.meshgrid(np.arange(160), np.arange(60), indexing="ij")
    depth = z + 3 * np.sin(x / 17) + 4 * (x + z > 110)
    vp = np.where(z < 8, 1800, 1900 + 14 * depth + 130 * np.sign(np.sin(depth / 2.3)))
    start = np.where(z < 8, 1800, gaussian_filter(vp, 6))
    sources, spread = line(np.linspace(200, 1400, 4), 22.0), line(np.arange(0, 1590, 20), 41.0)
    survey = pp.Survey(sources, spread, pp.ricker(14, 300, 0.004), 0.004)
    options = {"free_surface": free_surface, "space_order": 4, "absorbing_cells": 20}
    F = pp.Modeling(pp.Model(start, 10.0), survey, vmax=3200, **options)
    return F, F(vp)


def shot_of(F, index=0, vp=None):
    return modelling.shot_of(engine_of(F).medium(vp), F.survey, index)


def gradient(F, data, storage, shots=None, **options):
    """The misfit's gradient in F's model, and its report."""
    misfit = pp.Misfit(F, data, storage=storage, **options)
    return misfit.value_and_grad(F.model.vp, shots=shots)[1], misfit.report


def coarse_misfit(F, coarse, data, parameter, **options):
    """The objective of an FWI stage, with unknowns on F's grid and waves on that of `coarse`."""
    term = data_term(F, coarse, data, engine_of(F).unknowns(parameter), Chain(), **options)
    return Objective([term], F.model.shape, stacked=False)


def assert_adjoint(operator):
    """The dot test to 1e-10: on noise, and on spikes in the first and last samples and edge cells."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        assert pylops.utils.dottest(operator, rtol=1e-10, atol=0)
    finally:
        np.random.set_state(state)  # noqa: NPY002
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(operator.dims), rng.standard_normal(operator.dimsd)
    if x.shape[-1] == y.shape[-1]:
        x[..., 1:-1] = 0
    else:
        x[(..., *(slice(1, -1),) * 2)] = 0
    y[:, 1:-1] = 0
    forward, backward = operator.matvec(x.ravel()), operator.rmatvec(y.ravel())
    assert forward.any()
    assert abs(forward @ y.ravel() - x.ravel() @ backward) <= 1e-10 * np.abs(forward) @ np.abs(y.ravel())


def count_propagations(monkeypatch):
    """A list that grows by one with each wavefield that is started."""
    propagations, start = [], Propagation.__init__

    def counted(self, *args, **options):
        propagations.append(None)
        start(self, *args, **options)

    monkeypatch.setattr(Propagation, "__init__", counted)
    return propagations


def analytic(source, receivers, wavelet, dt, velocity):
    """The wave of a point source in a uniform space, shape (nreceivers, nt)."""
    size, r = 16 * len(wavelet), np.linalg.norm(np.subtract(receivers, source), axis=1)[:, None]
    kr = 2 * np.pi * np.maximum(np.fft.rfftfreq(size, dt), 1e-9) / velocity * r
    green = -0.25j * hankel2(0, kr) if len(source) == 2 else np.exp(-1j * kr) / (4 * np.pi * r)
    return np.fft.irfft(green * np.fft.rfft(wavelet, size), size)[:, : len(wavelet)]
