"""Reverse-time migration."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._checks import Array, Keywords, like
from .._progress import progress_bar
from ..fitting.data_operator import DataOperator
from ..imaging import Imaging
from ..operators.arguments import check_shots
from ..operators.modeling import Modeling
from ..operators.preconditioners import IlluminationScaling
from ..storage.protocol import Storage
from ..survey import LazyData
from . import wavelets
from .inputs import check_problem, migration_weights
from .migration_grid import MigrationGrid


def rtm(
    F: Modeling,
    data: ArrayLike | LazyData,
    *,
    storage: Storage | None = None,
    imaging: Imaging = "cross-correlation",
    shots: Sequence[int] | None = None,
    data_operator: DataOperator | None = None,
    subtract: bool = False,
    estimate_wavelet: bool = False,
    illumination: bool = False,
    coarsen: bool = False,
    progress: bool = False,
) -> Array:
    """Migrate data in ``F.model``: by default, ``J.H @ data`` with ``J`` the Jacobian in velocity.

    Parameters
    ----------
    F : Modeling
    data : array_like, shape (ntraces, nt)
        Traces of the whole survey. A lazy object is read one shot at a time.
    storage, imaging : optional
        As for `Modeling.jacobian`.
    shots : sequence of int, optional
        The shots to migrate. The default is all.
    data_operator : pylops.LinearOperator or callable, optional
        A mute or filter applied once to each gather: `DirectWaveMute`, `OffsetMute`, `BandPass` or a
        product of them, an operator on one gather, or a callable ``shot -> operator``.
    subtract : bool, optional
        Migrate ``data - F(vp)``, which removes the direct wave if wavelet and model are right.
        Dead traces stay zero.
    estimate_wavelet : bool, optional
        First find each shot's wavelet, by matching ``F(vp)`` to its unmuted traces, at one more propagation.
        The data must hold the direct wave.
    illumination : bool, optional
        Apply `IlluminationScaling`, with the illumination gathered in the same propagations.
    coarsen : bool, optional
        Run the waves on the coarsest grid that carries the image, with fitted stencils. The image comes back
        on the model's grid. Offset gathers and imaging operators cannot do this.
    progress : bool, optional
        Show a progress bar, and print the error that the storage left.

    Returns
    -------
    numpy.ndarray
        The image, shaped like the model, with a leading axis of offsets for `SubsurfaceOffsets`.
        It is positive where the velocity should be higher.
    """
    traces, survey = check_problem(F, data), F.survey
    chosen = check_shots(shots, survey)
    per_shot = migration_weights(data_operator, survey, chosen, "rtm")
    options: Keywords = {"storage": storage, "data": traces, "shots": chosen, "imaging": imaging}
    grid = MigrationGrid(F, coarsen, **options)
    F = wavelets.for_migration(
        F, traces, chosen, per_shot, subtract, estimate_wavelet, scale_matters=subtract
    )
    if estimate_wavelet:
        grid = MigrationGrid(F, coarsen, **options)
    if coarsen and progress:
        print(grid.describe())
    born, (traces, subtract) = grid.born, grid.reflections(traces, chosen, subtract)
    with progress_bar("RTM", len(chosen), unit="shot", show=progress) as bar:
        image, report = born.migrate(traces, per_shot, subtract, illumination, bar.update), born.report
    image = grid.to_grid.rmatvec(image.ravel()).reshape(grid.dims).astype(F.dtype, copy=False)
    if progress:
        print(
            "No storage error: the storage keeps the wavefield whole"
            if report.error is None
            else f"Storage error: about {report.error:.1%}, and {report.balanced_error:.1%} if balanced"
        )
    if report.illumination is not None:
        # Offset gathers have one more axis, in front, over which the gain broadcasts.
        image = image * IlluminationScaling(grid.illumination(report.illumination), dtype=F.dtype).diag
    return like(data, image)
