"""Single-shot gradient errors of the probed and packed storages, and how well the report knows them.

Errors are relative L2 distances from the `Snapshots` gradient in squared slowness, below the water. The
balanced one is of the gradient over I + 0.001 max I, with I the illumination below the water. A field is one
snapshot. A storage's size is its report's storage_bytes, so it includes the monitor traces.
"""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cases import Case, all_cases, cube, encoded, parser, relative, table

import pylops_probe as pp

DEFAULTS = [pp.AlignedProbes(), pp.PackedSnapshots()]
DEFAULT_TITLES = ["Aligned probes", "Fields, % of the snapshots", "Packed", "Fields, % of the snapshots"]
OTHERS = [pp.AlignedProbes(8), pp.AlignedProbes(32), pp.QRProbes(16), pp.QRProbes(64)]


class Score(NamedTuple):
    """Of one storage on one shot: the true and the reported errors, and the true and the planned size."""

    plain: float
    balanced: float
    reported_plain: float
    reported_balanced: float
    fields: float
    share: float  # of the snapshots' bytes
    planned_over_true: float


def accuracy_cases(models: Path, shots: int) -> list[Case]:
    lines = all_cases(models)
    cubes = [cube((141, 141, 61), 1200.0, 1.6, 6.0, kind) for kind in ("faulted", "salt")]
    return [case.spread(shots) for case in (*lines, encoded(lines[1]))] + cubes


def scores(case: Case, storages: list) -> list[list[Score]]:
    """For each shot, each storage's score."""
    F, result = case.modeling(), []
    data, x = F.replace(model=case.true)(), case.start.vp.astype(float) ** -2
    options = {"parameter": "squared_slowness", "mask": case.mask}
    for shot in range(case.survey.nshots):
        reference = pp.Misfit(F, data, storage=pp.Snapshots(), illumination=True, **options)
        exact, light = reference.value_and_grad(x, shots=[shot])[1], reference.report.illumination
        balance = 1 / (light / light[case.mask].max() + 1e-3)
        result.append([])
        for storage in storages:
            misfit, plan = pp.Misfit(F, data, storage=storage, **options), F.plan(storage, shots=[shot])
            gradient, report = misfit.value_and_grad(x, shots=[shot])[1], misfit.report
            true = relative(gradient, exact), relative(gradient * balance, exact * balance)
            share = report.storage_bytes / reference.report.storage_bytes
            sizes = (
                share * math.ceil(plan.steps / plan.stride),
                share,
                plan.storage_bytes / report.storage_bytes,
            )
            result[-1].append(Score(*true, report.error, report.balanced_error, *sizes))
    return result


def cells(of_storages: np.ndarray) -> list[str]:
    """Errors for each storage, and sizes for the defaults."""
    row = []
    for number, score in enumerate(map(Score._make, of_storages)):
        row.append(f"{100 * score.plain:.1f}, {100 * score.balanced:.1f}")
        if number < len(DEFAULTS):
            row.append(f"{score.fields:.1f}, {100 * score.share:.1f}")
    return row


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--shots", type=int, default=5)
    options.add_argument("--default-only", action="store_true")
    args = options.parse_args()
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    others = [] if args.default_only else OTHERS
    storages, cases = DEFAULTS + others, accuracy_cases(args.models, args.shots)
    found = [np.array(scores(case, storages)) for case in cases]

    rows = [[case.name, *cells(own.mean(axis=0))] for case, own in zip(cases, found, strict=True)]
    ordinary = [
        own.mean(axis=0)
        for case, own in zip(cases, found, strict=True)
        if case.survey.sources.shape[1:] == (2,)
    ]
    rows.append(["The mean in 2D, but for encoded shots", *cells(np.mean(ordinary, axis=0))])
    table(["Plain and balanced error (%)", *DEFAULT_TITLES, *map(repr, others)], rows)

    rows = []
    for storage, of_shots in zip(storages, np.concatenate(found).transpose(1, 2, 0), strict=True):
        score = Score(*of_shots)
        ratios = score.reported_plain / score.plain, score.reported_balanced / score.balanced
        ranges = (*ratios, score.planned_over_true, 100 * score.balanced, 100 * score.share)
        rows.append([repr(storage), *(f"{values.min():.2f} to {values.max():.2f}" for values in ranges)])
    titles = [
        "Reported over true error",
        "balanced",
        "Planned over true size",
        "Balanced error (%)",
        "Size (%)",
    ]
    table(["Over all shots", *titles], rows)


if __name__ == "__main__":
    main()
