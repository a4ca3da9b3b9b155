"""LSRTM on Marmousi-II from its smooth start."""

from __future__ import annotations

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pylops
from cases import OUT, Case, marmousi, parser, relative, table
from measure import measured

import pylops_probe as pp


def residual(case: Case) -> tuple[pp.Modeling, np.ndarray]:
    F = case.modeling(threads=1)
    return F, F(case.true.vp) - F()


def lsrtm(case: Case) -> dict[str, np.ndarray]:
    F, data = residual(case.spread(8))
    below = pylops.Diagonal(case.mask.astype("float32"))
    images = {}
    for storage in (pp.Snapshots(), pp.AlignedProbes()):
        J = F.jacobian(storage=storage, keep="4GB")
        solution = pylops.lsqr(J @ below, data.ravel(), niter=10, atol=0, btol=0, calc_var=False)[0]
        images[f"LSRTM, {storage!r}"] = solution.reshape(case.start.shape)
    exact, probed = images.values()
    table(["LSRTM", "distance from the Snapshots image"], [["AlignedProbes()", relative(probed, exact)]])
    return images


def kept(case: Case) -> dict[str, np.ndarray]:
    """One LSQR iteration is one J and one J.H."""
    F, data = residual(case.spread(3))
    operators = [F.jacobian(storage=pp.AlignedProbes(), keep=keep) for keep in ("1GB", 0)]
    rounds = [[measured(lambda J=J: J @ (J.H @ data))[1] for J in operators] for _ in range(4)]
    with_it, without = np.min(rounds[1:], axis=0)
    table(
        ["Iteration on 3 shots: kept (s)", "not kept (s)", "ratio"], [[with_it, without, without / with_it]]
    )
    return {}


def main() -> None:
    parts = {part.__name__: part for part in (lsrtm, kept)}
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = options.parse_args()
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    plt.rcdefaults()  # importing PyLops changes them
    case = marmousi(args.models)
    OUT.mkdir(exist_ok=True)
    for name in args.only:
        if not (panels := parts[name](case)):
            continue
        figure, axes = plt.subplots(len(panels), figsize=(10, 7), layout="constrained")
        for ax, (title, values) in zip(axes, panels.items(), strict=True):
            pp.plot.image(values, case.start, title=title, ax=ax)
        figure.savefig(OUT / f"marmousi_{name}.png", dpi=90)


if __name__ == "__main__":
    main()
