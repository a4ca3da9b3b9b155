"""Single-shot gradient errors of the probed storages, and how well the report knows them.

Errors are relative L2 distances from the `Snapshots` gradient in squared slowness, below the water. The
balanced one is of the gradient over I + 0.001 max I, with I the illumination below the water.
"""

from __future__ import annotations

import warnings

import numpy as np
from cases import Case, all_cases, cube, parser, relative, table

import pylops_probe as pp
from pylops_probe.operators.born import Born
from pylops_probe.operators.modeling import engine_of

OTHERS = [pp.AlignedProbes(8), pp.AlignedProbes(32), pp.QRProbes(16), pp.QRProbes(64)]


def errors(case: Case, storages: list) -> np.ndarray:
    """Shape (storages, shots, 4): the plain and balanced errors, and their estimates."""
    F, rows = case.modeling(), []
    data, x = F.replace(model=case.true)(), case.start.vp.astype(float) ** -2
    options = {"parameter": "squared_slowness", "mask": case.mask}
    for shot in range(case.survey.nshots):
        reference = pp.Misfit(F, data, storage=pp.Snapshots(), illumination=True, **options)
        exact, light = reference.value_and_grad(x, shots=[shot])[1], reference.report.illumination
        balance = 1 / (light / light[case.mask].max() + 1e-3)
        for storage in storages:
            misfit = pp.Misfit(F, data, storage=storage, **options)
            gradient, report = misfit.value_and_grad(x, shots=[shot])[1], misfit.report
            true = relative(gradient, exact), relative(gradient * balance, exact * balance)
            rows.append([*true, report.error, report.balanced_error])
    return np.reshape(rows, (-1, len(storages), 4)).swapaxes(0, 1)


def size(case: Case) -> list[str]:
    """What the default holds for the middle shot: fields over the cells that it probes, and MB beside."""
    born = Born(engine_of(case.modeling()), shots=[case.survey.nshots // 2], keep="1GB")
    born.simulate()
    (source,) = born.kept.values()
    store = source.store
    probes = store.nbytes - store.table.nbytes
    return [f"{probes / (4 * store.box.size):.1f}", f"{(source.nbytes - probes) / 1e6:.1f}"]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--shots", type=int, default=5)
    options.add_argument("--default-only", action="store_true")
    args = options.parse_args()
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    storages = [pp.AlignedProbes(), *([] if args.default_only else OTHERS)]
    cases = [case.spread(args.shots) for case in all_cases(args.models)]
    cases += [cube((141, 141, 61), 1200.0, 1.6, 6.0, kind) for kind in ("faulted", "salt")]
    found = {case.name: errors(case, storages) for case in cases}
    rows = [
        [
            name,
            *size(case),
            *("{:.1f}, {:.1f}".format(*mean) for mean in 100 * each[..., :2].mean(1)),
        ]
        for case, (name, each) in zip(cases, found.items(), strict=True)
    ]
    table(["Plain and balanced error (%)", "The default's fields", "and MB", *map(repr, storages)], rows)
    everything = np.concatenate(list(found.values()), axis=1)
    ratios = everything[..., 2:4] / everything[..., :2]
    rows = [
        [repr(storage), *(f"{ratios.min():.2f} to {ratios.max():.2f}" for ratios in own.T)]
        for storage, own in zip(storages, ratios, strict=True)
    ]
    table(["Reported over true error", "plain", "balanced"], rows)


if __name__ == "__main__":
    main()
