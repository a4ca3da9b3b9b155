"""Least-squares reverse-time migration."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pylops
from tqdm.auto import tqdm

from .._checks import Array, like, not_negative, whole_number
from ..operators.arguments import check_shots
from ..operators.datafit import DataFit
from ..operators.modeling import Modeling
from ..operators.preconditioners import IlluminationScaling
from . import linear
from .inputs import check_callback, check_problem, read_gathers


@dataclass(frozen=True, eq=False, kw_only=True)
class LSRTMResult:
    """What `lsrtm` returns.

    Attributes
    ----------
    image : numpy.ndarray
        Velocity perturbation in m/s, shaped like the model (or like `rtm`'s offset gathers).
    residuals : numpy.ndarray
        Norm of the weighted data residual over its starting value: 1, then one for each iteration.
    """

    image: Array = field(repr=False)
    residuals: Array


def lsrtm(
    F: Modeling,
    data: Any,
    *,
    niter: int = 10,
    storage: Any = None,
    imaging: Any = "cross-correlation",
    shots: Sequence[int] | None = None,
    data_operator: Any = None,
    subtract: bool = False,
    illumination: bool = False,
    preconditioner: pylops.LinearOperator | None = None,
    damp: float = 0.0,
    keep: int | str = "1GB",
    callback: Callable[[Array], object] | None = None,
    progress: bool = False,
) -> LSRTMResult:
    """Find the velocity perturbation whose Born data fit `data`, with `pylops.lsqr`.

    It minimises ``|W (J P z - d)|² + (damp g)² |z|²`` and returns ``P z``. The gain ``g`` is
    ``|Aᵀ W d| / |W d|`` with ``A = W J P``, so nothing depends on the amplitude of wavelet and data.

    Parameters
    ----------
    F : Modeling
        Its model is the background.
    data : array_like, shape (ntraces, nt)
        Reflections ``d`` of the whole survey. LSQR holds a few copies of the chosen shots in memory.
    niter : int, optional
        LSQR iterations. It stops sooner only if it has converged.
    storage, imaging, shots, keep : optional
        As for `Modeling.jacobian`.
    data_operator : pylops.LinearOperator or callable, optional
        The weights ``W``, in any form that `Misfit` takes. Dead traces are left out in any case.
    subtract : bool, optional
        Fit ``data - F(vp)``, for data that still hold the direct wave.
    illumination : bool, optional
        Include the inverse square root of the source illumination in ``P``.
    preconditioner : pylops.LinearOperator, optional
        ``P``: an operator whose output is model-shaped, such as `WaterMute` or `DepthScaling`.
    damp : float, optional
        Relative damping: 0.1 is mild, and 1 roughly halves the strongest events.
    callback : callable, optional
        Gets the image after each iteration.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    LSRTMResult
    """
    given, data, survey = data, check_problem(F, data), F.survey
    niter, damp, chosen = whole_number(niter, "niter"), not_negative(damp, "damp"), check_shots(shots, survey)
    check_callback(callback)
    J = F.jacobian(storage=storage, data=data, shots=chosen, imaging=imaging, keep=keep)
    right = pylops.Identity(J.shape[1]) if preconditioner is None else preconditioner
    if not isinstance(right, pylops.LinearOperator) or right.shape[0] != J.shape[1]:
        raise ValueError(f"preconditioner must be a PyLops operator whose output is an image, {J.dims}.")
    observed = read_gathers(data, survey, chosen)
    weights = linear.DataWeights(DataFit(survey, data_operator=data_operator), chosen, observed)
    if subtract:
        observed -= F(shots=chosen)
    if illumination:
        right = IlluminationScaling(np.broadcast_to(J.illumination(), J.dims), power=0.5) @ right

    def image(z: Array) -> Array:
        return like(given, np.asarray(right.matvec(z)).reshape(J.dims).astype(F.dtype))

    with tqdm(total=niter, desc="LSRTM", disable=not progress) as bar:

        def report(z: Array) -> None:
            bar.update()
            if callback is not None:
                callback(image(z))

        z, residuals = linear.solve(
            weights @ J @ right, weights.matvec(observed.ravel()), niter, damp, report
        )
    return LSRTMResult(image=image(z), residuals=residuals)
