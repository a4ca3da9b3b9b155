"""Reverse-time migration."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pylops
from tqdm.auto import tqdm

from .._checks import Array, like
from ..operators.datafit import PerShot, live_traces, split_operator
from ..operators.linearisation import check_shots
from ..operators.modeling import Modeling
from ..operators.preconditioners import IlluminationScaling
from .inputs import check_problem, read_gather


class _LiveOnly:
    """For each shot, zero the dead traces and then apply the user's operator."""

    def __init__(self, live: dict[int, Array], nt: int, per_shot: PerShot | None) -> None:
        self._live, self._nt, self._per_shot = live, nt, per_shot

    def __call__(self, shot: int) -> pylops.LinearOperator | None:
        live, operator = self._live[shot].ravel(), self._per_shot(shot) if self._per_shot else None
        if live.all():
            return operator
        keep = pylops.Diagonal(live.astype(float), dims=(len(live), self._nt), axis=0)
        return keep if operator is None else operator @ keep


def rtm(
    F: Modeling,
    data: Any,
    *,
    storage: Any = None,
    imaging: Any = "cross-correlation",
    shots: Sequence[int] | None = None,
    data_operator: Any = None,
    subtract: bool = False,
    illumination: bool = False,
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
    illumination : bool, optional
        Apply `IlluminationScaling`, with the illumination gathered in the same sweeps.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    numpy.ndarray
        The image, shaped like the model, with a leading axis of offsets for `SubsurfaceOffsets`.
        It is positive where the velocity should be higher.
    """
    data, survey = check_problem(F, data), F.survey
    per_shot, whole = split_operator(data_operator, survey)
    if whole is not None:
        raise ValueError(
            "rtm works shot by shot, but data_operator acts on all shots together. "
            "Apply it to the data first, or pass a callable shot -> operator."
        )
    chosen = check_shots(shots, survey)
    for shot in chosen:
        operator = per_shot(shot) if per_shot else None
        if operator is not None and (operator.shape[0] != operator.shape[1] or operator.dtype.kind == "c"):
            raise ValueError(
                "rtm needs a data_operator that gives real traces of the same shape as it takes."
            )
    J = F.jacobian(storage=storage, data=data, shots=chosen, imaging=imaging, keep=0)
    if subtract:
        # A dead trace minus the synthetic would be a strong event that was never recorded.
        live = {shot: live_traces(read_gather(data, survey, shot)) for shot in chosen}
        per_shot = _LiveOnly(live, survey.nt, per_shot)
    with tqdm(total=len(chosen), desc="RTM", unit="shot", disable=not progress) as bar:
        J._progress = bar.update
        image = J._migrate(data, data_operator=per_shot, subtract=subtract, illumination=illumination)
    if not illumination:
        return image
    assert J.report.illumination is not None
    # Offset gathers have one more axis, in front, over which the gain broadcasts.
    return image * like(data, IlluminationScaling(J.report.illumination, dtype=F.dtype).diag)
