"""Full-waveform inversion."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np
import pylops
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from .._progress import progress_bar
from ..fitting.data_operator import DataOperator
from ..fitting.losses import Loss
from ..imaging import Imaging
from ..operators.modeling import Modeling
from ..picks import Picks
from ..storage.protocol import Storage
from ..survey import LazyData
from .bands.continuation import Continuation
from .history import FWIResult
from .inputs import WarnOnce, check_callback, check_problem
from .penalty import Penalty
from .run import Run
from .saving.archive import check_path
from .saving.earlier import as_read_then
from .saving.lock import locked
from .settings import Settings
from .solvers.gauss_newton import GaussNewton
from .unknown import Bounds


def fwi(
    F: Modeling,
    data: ArrayLike | LazyData,
    *,
    passes: float | None = None,
    niter: int | None = None,
    storage: Storage | None = None,
    shots: Sequence[int] | None = None,
    batch: int | None = None,
    seed: int = 0,
    bounds: Bounds | None = None,
    mask: ArrayLike | None = None,
    tv: float | None = None,
    parameter: str | Sequence[str] | None = None,
    method: str | type | GaussNewton | None = None,
    continuation: Continuation | None = None,
    coarsen: bool | None = None,
    step: float | None = None,
    preconditioner: pylops.LinearOperator | None = None,
    illumination: bool = False,
    loss: str | Loss = "l2",
    data_operator: DataOperator | None = None,
    estimate_wavelet: bool | None = None,
    imaging: Imaging = "cross-correlation",
    callback: Callable[[FWIResult], object] | None = None,
    progress: bool = False,
    quiet: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    hold_out: int | None = None,
    penalty: Penalty | None = None,
    picks: Picks | None = None,
) -> FWIResult:
    """Invert data for velocity, or for several properties at once, starting from ``F.model``.

    By default, or with `passes`, the run is *automatic*: it chooses the frequency bands, grids, storages,
    batches, steps and smoothing that the options leave open, and prints them. Giving `niter` instead does
    more than set the length. It changes the optimiser from Adam to SPG, and it drops the bands, except those
    that you list in `continuation`. With SPG or Gauss-Newton such a run chooses and prints nothing.

    Parameters
    ----------
    F : Modeling
    data : array_like, shape (ntraces, nt)
        Observed traces of the whole survey. A lazy object is read one shot at a time.
    passes : float, optional
        The budget. One pass is as many shot gradients as there are `shots`. The default is 15.
    niter : int, optional
        Instead of `passes`: iterations in all, those of `continuation` and those before a resume included.
    storage : optional
        How the source wavefield reaches the adjoint propagation, as for `Misfit`. Automatic FWI takes
        `Snapshots` in bands where they need no more memory than the default does on the model's grid, or
        in 2D no more than 256 MB.
    shots : sequence of int, optional
        The shots to invert. The default is all.
    batch : int, optional
        Shots drawn at random for each iteration. The default is a few for Adam, and else all.
    seed : int, optional
        Selects the batches. The probes have the storage's own seed.
    bounds : (lower, upper), or a dict of such pairs, optional
        In m/s, whatever the `parameter`: numbers, depth profiles of shape (nz,), or arrays shaped like the
        model. They default to half the slowest starting velocity and ``F.vmax``. For several unknowns, give
        ``{"velocity": (1400, 4800), "density": (1000, 2700)}``. Density's default to 0.8 of its lowest and
        1.25 of its highest, epsilon's to 0 and at least 0.3, and delta's to -0.1 and the same. Those of vs
        default to half the slowest rock's and ``F.vmax / √2``, and do not apply to water.
    mask : array_like of bool, shaped like the model, optional
        True where the model may change. Other cells keep their starting value exactly. The default is all
        cells, but for the water of an elastic model.
    tv : float, optional
        Upper limit on ``total_variation(x, spacing=F.model.spacing)``, with ``x`` in `parameter`'s units.
    parameter : str or tuple of str, optional
        What the solver updates: ``"velocity"`` (or ``"vp"``) or ``"squared_slowness"``, and any of ``"vs"``,
        ``"density"``, ``"epsilon"`` and ``"delta"``. They are scaled alike. ``delta <= epsilon`` is kept, and
        so is ``vs <= vp / √2``. The default is the velocity, and in an elastic model vs too.
    method : {"adam", "lbfgs", "spg", "gauss-newton"}, a solver's class, or GaussNewton, optional
        The default is `SPG` if `niter` is given, and else `Adam`.
    continuation : dict or sequence, optional
        Low-pass stages to begin with, as corner frequency in Hz and passes or iterations: ``{3: 5, 6: 5}``.
        The rest of the budget goes to the full band. With `passes`, bare corners such as ``[3, 6]`` share
        the budget evenly with the full band, and ``[]`` leaves that alone.
    coarsen : bool, optional
        Run each band's waves on the coarsest grid that carries them, with fitted stencils. Automatic FWI does
        so by default, but for Gauss-Newton and imaging operators, which cannot.
    step : float, optional
        The first step of each band in m/s: Adam's in a typical cell, SPG's and L-BFGS's in any.
    preconditioner : pylops.LinearOperator, optional
        A change of variables ``P``, such as ``DepthScaling(model) @ GaussianSmoothing(model, 50)``: updates
        are multiplied by ``P Pᵀ``. It replaces the chosen smoothing.
    illumination : bool, optional
        Precondition with the starting model's source illumination, at one more propagation for each shot.
        Adam learns the illumination from its gradients and needs none; so does L-BFGS without this.
    loss, data_operator, imaging : optional
        As for `Misfit`.
    estimate_wavelet : bool, optional
        Fit each shot's wavelet to its data. Unless it is False, automatic FWI does so when the data's scale
        or polarity is not the wavelet's.
    callback : callable, optional
        Gets the `FWIResult` so far after each iteration, and may return True to stop.
    progress : bool, optional
        Show a progress bar.
    quiet : bool, optional
        Do not print the choices, the share of the data explained, or a good verdict.
    checkpoint : path, optional
        File in which the state is saved after each iteration.
    resume : bool, optional
        Go on from `checkpoint` if it exists. All inputs that affect the result, but the budget, must match.
    overwrite : bool, optional
        Start afresh and replace an existing `checkpoint`.
    hold_out : int, optional
        Keep one shot in this many out of the inversion, and score the result on them. 3 holds out 1, 4, 7,
        ...
    penalty : pyproximal.ProxOperator or callable, optional
        A smooth prior that is added to the misfit of all shots. A PyProximal term gets the flattened
        unknowns, in `parameter`'s units. A function gets them shaped like the model, and returns
        ``(value, gradient)``.
    picks : Picks, optional
        First breaks, for land records. Only a window after each is fitted, by its correlation, with a wavelet
        for each shot that is estimated once. Trigger errors and reversed channels are corrected, and a
        penalty holds the picks. Start from their `tomography`.

    Returns
    -------
    FWIResult
        Its `verdict` says whether the model can be trusted. Anything but "good" also brings a warning.
    """
    checked = check_problem(F, data)
    path, once = check_path(checkpoint, resume, overwrite), WarnOnce()
    if resume and path and path.exists():
        F, checked = as_read_then(F, checked, path)
    settings = Settings(
        F,
        passes=passes,
        niter=niter,
        method=method,
        shots=shots,
        batch=batch,
        seed=seed,
        continuation=continuation,
        coarsen=coarsen,
        step=step,
        preconditioner=preconditioner,
        illumination=illumination,
        bounds=bounds,
        mask=mask,
        tv=tv,
        parameter=parameter,
        storage=storage,
        imaging=imaging,
        loss=loss,
        data_operator=data_operator,
        estimate_wavelet=estimate_wavelet,
        hold_out=hold_out,
        penalty=penalty,
        picks=picks,
    )
    check_callback(callback)
    budget, say = settings.budget, (lambda line: None) if quiet else tqdm.write
    with locked(path), closing(Run(settings, checked, path, say)) as run:
        with once():
            run.begin(resume)
        with progress_bar("FWI", budget.total, unit=budget.unit, initial=run.spent, show=progress) as bar:
            while not run.finished:
                with once():
                    misfit = run.step()
                bar.set_postfix(misfit=f"{misfit:.4g}", refresh=False)
                bar.update(min(run.spent, budget.total) - bar.n)
                stop = callback(run.result(data)) if callback else None
                if isinstance(stop, bool | np.bool_) and stop:
                    break
        with once():
            return run.end(data)
