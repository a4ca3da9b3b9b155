"""Single-shot gradient errors of the probed storages, and how well `report.error` knows them.

Errors are relative L2 distances from the `Snapshots` gradient in squared slowness, below the water.
"""

from __future__ import annotations

import warnings

import numpy as np
from cases import all_cases, parser, relative, table

import pylops_probe as pp

ALIGNED = [pp.AlignedProbes(rank) for rank in (4, 8, 16, 32)]
QR = [pp.QRProbes(rank) for rank in (8, 16, 32, 64)]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--shots", type=int, default=5)
    options.add_argument("--parameter", default="squared_slowness")
    options.add_argument("--whole", action="store_true", help="include the water")
    args = options.parse_args()
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    rows, ratios = [], {storage: [] for storage in ALIGNED + QR}
    for case in all_cases(args.models):
        case = case.spread(args.shots)
        F = case.modeling()
        data = F(case.true.vp)
        x = case.start.vp if args.parameter == "velocity" else case.start.vp.astype(float) ** -2
        settings = {"parameter": args.parameter, "mask": None if args.whole else case.mask}
        reference = pp.Misfit(F, data, storage=pp.Snapshots(), **settings)
        exact = [reference.value_and_grad(x, shots=[shot])[1] for shot in range(args.shots)]
        row = [case.name]
        for storage in ratios:
            misfit, errors = pp.Misfit(F, data, storage=storage, **settings), []
            for shot in range(args.shots):
                errors.append(relative(misfit.value_and_grad(x, shots=[shot])[1], exact[shot]))
                ratios[storage].append(misfit.report.error / errors[-1])
            row.append(f"{np.mean(errors):.3f}")
        rows.append(row)
    table(["Mean error", *map(repr, ratios)], rows)
    summary = [
        [repr(storage), f"{sum(0.5 <= r <= 2 for r in values)} of {len(values)}", min(values), max(values)]
        for storage, values in ratios.items()
    ]
    table(["report.error / true error", "within a factor of 2", "lowest", "highest"], summary)


if __name__ == "__main__":
    main()
