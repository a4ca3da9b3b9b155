"""One shot's gradient in each library. A builder takes a case and threads, and returns ``() -> gradient``.

Each library models its own observed data, and gets the true model's highest velocity for its time step.
Gradients are in squared slowness, up to a factor.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from cases import Case

import pylops_probe as pp

Gradient = Callable[[], np.ndarray]
HERTZ = 8.0
LAYER = 20  # the default of Deepwave and of AcousticWave2D


def ours(case: Case, threads: int, storage: object, imaging: str = "cross-correlation") -> Gradient:
    F = case.modeling(threads=threads)
    data, m = F(case.true.vp), case.start.vp.astype(float) ** -2
    options = {"storage": storage, "imaging": imaging, "parameter": "squared_slowness"}
    # A new Misfit each time, so that nothing is remembered and traveltimes are included.
    return lambda: pp.Misfit(F, data, **options).value_and_grad(m)[1]


def deepwave(case: Case, threads: int, tuned: bool = True, compression: bool = False) -> Gradient:
    import deepwave
    import torch

    torch.set_flush_denormal(True)
    torch.set_num_threads(threads)
    survey, spacing = case.survey, case.true.spacing
    samples = survey.nt - survey.nt % 4
    source, receivers = (
        torch.tensor(np.rint(points / spacing)).long()[None]
        for points in (survey.sources, survey.receivers[0])
    )
    options = {
        "source_amplitudes": torch.tensor(survey.wavelet[:samples], dtype=torch.float32)[None, None],
        "source_locations": source,
        "receiver_locations": receivers,
        "accuracy": 8,
        "pml_freq": HERTZ,
        "max_vel": float(case.true.vp.max()),
        "courant_number": 0.7,
        "storage_compression": compression,
    }
    if tuned:
        options["model_gradient_sampling_interval"] = 4  # 16 ms, as ours
        options["survey_pad"] = [10, 10] * (case.true.ndim - 1) + [None, None]

    def model(vp: torch.Tensor) -> torch.Tensor:
        return deepwave.scalar(vp, list(spacing), survey.dt, **options).receiver_amplitudes

    data = model(torch.tensor(case.true.vp, dtype=torch.float32))

    def gradient() -> np.ndarray:
        vp = torch.tensor(case.start.vp, dtype=torch.float32, requires_grad=True)
        (0.5 * ((model(vp) - data) ** 2).sum()).backward()
        return -vp.grad.numpy() * case.start.vp**3

    return gradient


def _devito_solver(case: Case, threads: int, layer: int = LAYER) -> tuple:
    """Devito's example solver in the starting model, and its observed data."""
    import os

    os.environ["OMP_NUM_THREADS"] = str(threads)
    from devito import configuration
    from examples.seismic import AcquisitionGeometry, Model
    from examples.seismic.acoustic import AcousticWaveSolver

    configuration["language"], configuration["log-level"] = "openmp" if threads > 1 else "C", "ERROR"
    grid = {"origin": case.true.origin, "spacing": case.true.spacing, "shape": case.true.shape}
    true = Model(vp=case.true.vp / 1000, space_order=8, nbl=layer, bcs="damp", **grid)
    start = Model(vp=case.start.vp / 1000, space_order=8, nbl=layer, bcs="damp", dt=true.critical_dt, **grid)
    points, end = (case.survey.receivers[0], case.survey.sources), 1000 * case.survey.times[-1]
    solvers = [
        AcousticWaveSolver(
            m, AcquisitionGeometry(m, *points, 0, end, f0=HERTZ / 1000, src_type="Ricker"), space_order=8
        )
        for m in (true, start)
    ]
    return solvers[1], solvers[0].forward()[0].data.copy()


def devito(case: Case, threads: int, checkpointing: bool = False, layer: int = LAYER) -> Gradient:
    solver, data = _devito_solver(case, threads, layer)
    from devito import clear_cache

    def gradient() -> np.ndarray:
        residual, u, _ = solver.forward(save=not checkpointing)
        residual.data[:] -= data
        image = solver.jacobian_adjoint(rec=residual, u=u, checkpointing=checkpointing)[0]
        result = np.array(image.data[(slice(layer, -layer),) * case.true.ndim])
        del u, image
        clear_cache()
        return result

    return gradient


def pylops_2d(case: Case, threads: int) -> Gradient:
    """AcousticWave2D's adjoint, on a residual that it is given for free."""
    solver, data = _devito_solver(case, threads)
    from devito import clear_cache
    from pylops.waveeqprocessing import AcousticWave2D
    from scipy.signal import resample

    survey, model = case.survey, case.start
    points = (*survey.sources.T, *survey.receivers[0].T)
    A = AcousticWave2D(
        model.shape,
        model.origin,
        model.spacing,
        model.vp,
        *points,
        0,
        1000 * survey.times[-1],
        space_order=8,
        f0=HERTZ,
    )
    residual = resample(solver.forward()[0].data - data, A.dimsd[-1]).T[None].astype("float32")

    def gradient() -> np.ndarray:
        result = A.H @ residual
        clear_cache()
        return result

    return gradient


# name: (builder, the exact gradient of the same discretisation)
CONTESTANTS = {
    "The default": (partial(ours, storage=None), "exact"),
    "The default, ISIC": (partial(ours, storage=None, imaging="isic"), "exact, ISIC"),
    "Snapshots()": (partial(ours, storage=pp.Snapshots()), "exact"),
    "Deepwave": (deepwave, "Deepwave, exact"),
    "Deepwave, compressed": (partial(deepwave, compression=True), "Deepwave, exact"),
    "Devito, stored": (devito, "Devito, stored"),
    "Devito, checkpointed": (partial(devito, checkpointing=True), "Devito, stored"),
    "PyLops AcousticWave2D": (pylops_2d, "Devito, stored"),
}
THICK = "Devito with a 120-cell layer"  # its thin layer reflects; this shows how much that matters
REFERENCES = {
    "exact": partial(ours, storage=pp.Checkpointing(30)),
    "exact, ISIC": partial(ours, storage=pp.Snapshots(), imaging="isic"),
    "Deepwave, exact": partial(deepwave, tuned=False),
    THICK: partial(devito, layer=120),
}
