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
    data, m = F.replace(model=case.true)(), case.start.vp.astype(float) ** -2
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


def _deepwave_solver(
    model: pp.Model, survey: pp.Survey, vmax: float, samples: int, **options: object
) -> Callable:
    """Return a function from a tensor of vp, depth first, to the first `samples` of the pressure.

    Each source is scaled and timed to match ours.
    """
    import deepwave
    import torch
    from scipy.integrate import cumulative_trapezoid

    torch.set_flush_denormal(True)
    step = model.spacing[0]
    hertz = np.abs(np.fft.rfft(survey.wavelet, 2**16)).argmax() / 2**16 / survey.dt
    source, receivers = (
        torch.tensor(np.rint((points - model.origin) / step)[:, ::-1].copy()).long()[None]
        for points in (survey.sources, survey.receivers[0])
    )

    def tensor(values: np.ndarray) -> torch.Tensor:
        return torch.tensor(np.ascontiguousarray(values.T), dtype=torch.float32)

    rho, at = (
        tensor(np.full(model.shape, 1e3) if model.density is None else model.density),
        tuple(source[0, 0]),
    )
    spectrum, omega = np.fft.rfft(survey.wavelet, 2**16), 2 * np.pi * np.fft.rfftfreq(2**16, survey.dt)
    fine = np.fft.irfft(spectrum * (omega < 20 * np.pi * hertz), 2**20) * 16
    volume = (
        cumulative_trapezoid(fine, dx=survey.dt / 16, initial=0)[: 16 * samples : 16]
        / step**2
        / float(rho[at])
    )
    volume = tensor(volume)[None, None]
    rate = volume * float(rho[at] * tensor(model.vp)[at] ** 2)
    options |= {"accuracy": 8, "pml_freq": hertz, "max_vel": vmax, "receivers": {"p": receivers}}

    def solve(vp: torch.Tensor) -> torch.Tensor:
        if model.epsilon is not None:
            c33, sources = rho * vp**2, {name: (-rate, source) for name in ("sigma_h", "sigma_v")}
            c11, c13 = c33 * tensor(1 + 2 * model.epsilon), c33 * tensor(np.sqrt(1 + 2 * model.delta))
            options["max_vel"] = None  # its own bound
            result = deepwave.acoustic_vti(
                c11, c13, c33, 1 / rho, step, survey.dt, sources=sources, **options
            )
        elif model.q is not None:
            q, sources = tensor(model.q), {"pressure_rate": (rate, source)}
            relaxed, options["max_vel"] = vp * (1 - 0.5 / q), 1.02 * vmax
            result = deepwave.viscoacoustic(
                relaxed, rho, q, step, survey.dt, sources=sources, q_freq=hertz, **options
            )
        else:
            result = deepwave.acoustic(
                vp, rho, step, survey.dt, sources={"volume_rate": (volume, source)}, **options
            )
        return result.receiver_amplitudes_p[0]

    return solve


def deepwave_traces(model: pp.Model, survey: pp.Survey, **options: object) -> np.ndarray:
    import torch

    solve = _deepwave_solver(model, survey, float(model.vp.max()), survey.nt, **options)
    return solve(torch.tensor(model.vp.T.copy(), dtype=torch.float32)).numpy()


def deepwave_physics(case: Case, threads: int) -> Gradient:
    """Tuned as `deepwave` is, with gradient samples as far apart as ours. Only the velocity is unknown."""
    import torch

    torch.set_num_threads(threads)
    plan = case.modeling().plan()
    options = {"model_gradient_sampling_interval": round(plan.stride * plan.dt / case.survey.dt)}
    options |= {"survey_pad": [None, None, 10, 10], "courant_number": 0.7}
    # Deepwave drops the samples that do not fill a last gradient interval.
    samples = case.survey.nt - case.survey.nt % options["model_gradient_sampling_interval"]
    true, start = (
        _deepwave_solver(model, case.survey, float(case.true.vp.max()), samples, **options)
        for model in (case.true, case.start)
    )
    data = true(torch.tensor(case.true.vp.T.copy(), dtype=torch.float32))

    def gradient() -> np.ndarray:
        vp = torch.tensor(case.start.vp.T.copy(), dtype=torch.float32, requires_grad=True)
        (0.5 * ((start(vp) - data) ** 2).sum()).backward()
        return -vp.grad.numpy().T * case.start.vp**3

    return gradient


def _devito_solver(case: Case, threads: int, layer: int = LAYER, tilted: bool = False) -> tuple:
    """Devito's example solver in the starting model, and its observed data."""
    import os

    os.environ["OMP_NUM_THREADS"] = str(threads)
    from devito import configuration
    from examples.seismic import AcquisitionGeometry, Model
    from examples.seismic.acoustic import AcousticWaveSolver
    from examples.seismic.tti import AnisotropicWaveSolver

    configuration["language"], configuration["log-level"] = "openmp" if threads > 1 else "C", "ERROR"
    grid = {"origin": case.true.origin, "spacing": case.true.spacing, "shape": case.true.shape}
    if tilted:
        grid |= {"epsilon": case.start.epsilon, "delta": case.start.delta, "theta": case.start.tilt}
    true = Model(vp=case.true.vp / 1000, space_order=8, nbl=layer, bcs="damp", **grid)
    start = Model(vp=case.start.vp / 1000, space_order=8, nbl=layer, bcs="damp", dt=true.critical_dt, **grid)
    points, end = (case.survey.receivers[0], case.survey.sources), 1000 * case.survey.times[-1]
    solvers = [
        (AnisotropicWaveSolver if tilted else AcousticWaveSolver)(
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


def devito_tti(case: Case, threads: int) -> Gradient:
    solver, data = _devito_solver(case, threads, tilted=True)
    from devito import clear_cache

    def gradient() -> np.ndarray:
        residual, u, v, _ = solver.forward(save=True)
        residual.data[:] -= data
        result = np.array(solver.jacobian_adjoint(residual, u, v)[0].data[LAYER:-LAYER, LAYER:-LAYER])
        del u, v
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
