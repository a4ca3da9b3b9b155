"""Least-squares reverse-time migration."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pylops
from numpy.typing import ArrayLike

from .._checks import Array, Keywords, byte_count, check_limit, like, not_negative, whole_number
from .._progress import progress_bar
from ..fitting.data_operator import DataOperator
from ..fitting.datafit import DataFit
from ..imaging import Imaging
from ..operators.arguments import check_shots
from ..operators.jacobian import Jacobian
from ..operators.modeling import Modeling
from ..operators.preconditioners import IlluminationScaling
from ..storage.protocol import Storage
from ..survey import LazyData
from . import wavelets
from .inputs import check_callback, check_problem, read_gathers
from .migration_grid import MigrationGrid
from .solvers import linear
from .solvers.descent import check_preconditioner

_IMAGES, _DATA_COPIES = 12, 7  # the most that a solver holds at once, as measured


@dataclass(frozen=True, eq=False, kw_only=True)
class LSRTMResult:
    """What `lsrtm` returns.

    Attributes
    ----------
    image : numpy.ndarray
        Velocity perturbation in m/s, shaped like the model (or like `rtm`'s offset gathers).
    residuals : numpy.ndarray
        Norm of the weighted data residual over its starting value: 1, then one for each iteration.
    wavelets : dict of int to numpy.ndarray
        With ``estimate_wavelet=True``, each shot's (nt,) estimate; else empty.
    """

    image: Array = field(repr=False)
    residuals: Array
    wavelets: dict[int, Array] = field(default_factory=dict, repr=False)


def lsrtm(
    F: Modeling,
    data: ArrayLike | LazyData,
    *,
    niter: int = 10,
    method: str = "lsqr",
    storage: Storage | None = None,
    imaging: Imaging = "cross-correlation",
    shots: Sequence[int] | None = None,
    data_operator: DataOperator | None = None,
    subtract: bool = False,
    estimate_wavelet: bool = False,
    illumination: bool = False,
    preconditioner: pylops.LinearOperator | None = None,
    damp: float = 0.0,
    keep: int | str = "1GB",
    coarsen: bool = False,
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> LSRTMResult:
    """Find the velocity perturbation whose Born data fit `data`, with a PyLops solver.

    It minimises ``|W (J P z - d)|² + (damp g)² |z|²`` and returns ``P z``. The gain ``g`` is
    ``|Aᵀ W d| / |W d|`` with ``A = W J P``, so nothing depends on the amplitude of wavelet and data.

    Parameters
    ----------
    F : Modeling
        Its model is the background.
    data : array_like, shape (ntraces, nt)
        Reflections ``d`` of the whole survey.
    niter : int, optional
        Iterations. It stops sooner only if it has converged.
    method : {"lsqr", "cg"}, optional
        LSQR holds a few copies of the chosen shots in memory. Conjugate gradients reach the same iterates on
        the normal equations, applied shot by shot, in memory that does not grow with the number of shots:
        they ignore `keep`, and take three propagations a shot where LSQR takes two if it is kept and else
        four.
    storage, imaging, shots, keep : optional
        As for `Modeling.jacobian`.
    data_operator : pylops.LinearOperator or callable, optional
        The weights ``W``, in any form that `Misfit` takes. Dead traces are left out in any case.
    subtract : bool, optional
        Fit ``data - F(vp)``, for data that still hold the direct wave.
    estimate_wavelet : bool, optional
        First find each shot's wavelet from its direct wave, as `rtm` does.
    illumination : bool, optional
        Include the inverse square root of the source illumination in ``P``.
    preconditioner : pylops.LinearOperator, optional
        ``P``: an operator whose output is model-shaped, such as `WaterMute` or `DepthScaling`.
    damp : float, optional
        Relative damping: 0.1 is mild, and 1 roughly halves the strongest events.
    coarsen : bool, optional
        Run the waves on the coarsest grid that carries the image, with fitted stencils. The image comes back
        on the model's grid. Offset gathers and imaging operators cannot do this.
    callback : callable, optional
        Gets the image after each iteration.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    LSRTMResult
    """
    traces, survey = check_problem(F, data), F.survey
    niter, damp, chosen = whole_number(niter, "niter"), not_negative(damp, "damp"), check_shots(shots, survey)
    check_limit(niter, "iterations", "niter")
    check_callback(callback)
    if method not in ("lsqr", "cg"):
        raise ValueError(f"method must be 'lsqr' or 'cg', got {method!r}.")
    fit = DataFit(survey, data_operator=data_operator)
    if method == "cg" and not fit.by_shot:
        raise ValueError(
            "method='cg' works shot by shot, but data_operator acts on all shots together. Use 'lsqr', or "
            "pass a callable shot -> operator."
        )
    options: Keywords = {"storage": storage, "data": traces, "shots": chosen, "imaging": imaging}
    options["keep"] = keep if method == "lsqr" else 0
    grid = MigrationGrid(F, coarsen, **options)
    right = check_preconditioner(preconditioner, grid.dims)
    right = pylops.Identity(math.prod(grid.dims)) if right is None else right
    F = wavelets.for_migration(
        F, traces, chosen, fit.per_shot, subtract, estimate_wavelet, scale_matters=True
    )
    if estimate_wavelet:
        grid = MigrationGrid(F, coarsen, **options)
    if coarsen and progress:
        print(grid.describe())
    born, (traces, subtract) = grid.born, grid.reflections(traces, chosen, subtract)
    if illumination:
        energy = np.broadcast_to(grid.illumination(born.illumination()), grid.dims)
        right = IlluminationScaling(energy, power=0.5) @ right
    to_grid = grid.to_grid @ right

    def image(z: Array) -> Array:
        return like(data, np.asarray(right.matvec(z)).reshape(grid.dims).astype(F.dtype))

    def normal(z: Array | None) -> tuple[Array, float]:
        migrated, energy = born.normal(
            None if z is None else to_grid.matvec(z), traces, fit.per_shot, subtract
        )
        return np.asarray(to_grid.rmatvec(migrated.ravel()), F.dtype).ravel(), energy

    with progress_bar("LSRTM", niter, show=progress) as bar:

        def report(z: Array) -> None:
            bar.update()
            if callback is not None:
                callback(image(z))

        if method == "cg":
            z, residuals = linear.solve_normal(lambda z: normal(z)[0], *normal(None), niter, damp, report)
        else:
            observed = read_gathers(traces, survey, chosen)
            weights = linear.DataWeights(fit, chosen, observed)
            if subtract:
                observed -= F(shots=chosen)
            z, residuals = linear.solve(
                weights @ Jacobian(born) @ to_grid, weights.matvec(observed.ravel()), niter, damp, report
            )
    estimates = {shot: np.array(F.survey.wavelet[shot]) for shot in chosen if estimate_wavelet}
    return LSRTMResult(image=image(z), residuals=residuals, wavelets=estimates)


def solver_bytes(F: Modeling, options: Keywords) -> int:
    """About the most that `lsrtm` holds beside one shot's own memory, given its keywords."""
    shots, imaging = check_shots(options.get("shots"), F.survey), options.get("imaging", "cross-correlation")
    cells = np.size(getattr(imaging, "offsets", 0)) * F.model.vp.size
    if options.get("method") == "cg":
        return _IMAGES * cells * F.dtype.itemsize
    samples = F.survey.nt * sum(len(F.survey.receivers[shot]) for shot in shots)
    stored = F.plan(options.get("storage"), shots=shots[len(shots) // 2 :][:1], imaging=imaging).storage_bytes
    kept = min(byte_count(options.get("keep", "1GB"), "keep"), stored * len(shots))
    return 8 * (_IMAGES * cells + _DATA_COPIES * samples) + kept
