"""Imaging conditions: what reduced fields save, backscatter over a sharp contrast, and focusing in offset."""

from __future__ import annotations

import warnings

import matplotlib.pyplot as plt
import numpy as np
from cases import OUT, overthrust, parser, table
from measure import warm
from scipy.ndimage import gaussian_filter1d

import pylops_probe as pp

STEP, TOP = 10.0, 60  # the contrast lies between rows TOP - 1 and TOP


def savings(models: object) -> None:
    """The paper's shot, with each condition on 32 reduced fields, on snapshots, and at every step."""
    case = overthrust(models / "overthrust_model_2D.h5").only([48])
    F = case.modeling(threads=1)
    data, rows = F(case.true.vp), []
    conditions = {"isic": "isic", "41 offsets": pp.SubsurfaceOffsets(25.0 * np.arange(-20, 21))}
    storages = (pp.QRProbes(32), pp.Snapshots(), pp.FullStorage())
    for name, imaging in conditions.items():
        rows.append([name])
        for storage in storages:
            _, seconds, nbytes = warm(lambda s=storage, i=imaging: pp.rtm(F, data, storage=s, imaging=i), 1)
            rows[-1].append(f"{seconds:.2f} s, {nbytes / 1e6:.0f} MB")
    table(["", *map(repr, storages)], rows)


def two_layers(upper: float, lower: float) -> pp.Model:
    return pp.Model(np.where(np.arange(100) < TOP, upper, lower) * np.ones((240, 1)), STEP)


def line() -> pp.Survey:
    x, nodes = np.linspace(300, 2090, 12), np.arange(0, 2391, 20.0)
    return pp.Survey(np.c_[x, 0 * x + 20], np.c_[nodes, 0 * nodes + 20], pp.ricker(15, 300, 0.004), 0.004)


def pictures() -> None:
    sharp, water = two_layers(2000.0, 4000.0), two_layers(2000.0, 2000.0)
    F = pp.Modeling(sharp, line(), vmax=4000)
    # The mute keeps the reflection short of the critical angle.
    near = pp.OffsetMute(F.survey, maximum=600)
    data, storage = F() - F(water.vp), pp.QRProbes(32)
    figure, axes = plt.subplots(2, 3, figsize=(14, 7), layout="constrained")
    rows = []
    for ax, imaging in zip(axes[0], ("cross-correlation", "isic", "up-down"), strict=True):
        image = pp.rtm(F, data, storage=storage, imaging=imaging, data_operator=near)
        pp.plot.image(image, sharp, title=imaging, ax=ax)
        middle = image[60:180]
        smear = gaussian_filter1d(middle, 5, axis=1)[:, 15 : TOP - 15]
        rows.append(
            [
                imaging,
                float(np.sqrt(np.mean(smear**2)) / np.abs(middle[:, TOP - 8 : TOP + 8].mean(axis=0)).max()),
            ]
        )
    table(["Condition", "smooth energy above the contrast / reflector"], rows)

    offsets, rows = STEP * np.arange(-20, 21), []
    thin = water.vp.copy()
    thin[:, TOP] *= 1.1
    data = F(thin) - F(water.vp)
    for ax, factor in zip(axes[1], (0.95, 1.0, 1.05), strict=True):
        G = F.replace(model=pp.Model(water.vp * factor, STEP))
        gather = pp.rtm(G, data, storage=pp.QRProbes(64), imaging=pp.SubsurfaceOffsets(offsets))[:, 120, 30:]
        limit, energy = np.abs(gather).max(), (gather**2).sum(axis=1)
        ax.imshow(gather.T, extent=(-205, 205, 995, 295), aspect="auto", cmap="gray", vmin=-limit, vmax=limit)
        ax.set(title=f"Gather at {factor:.0%} of the velocity", xlabel="Half-offset (m)", ylabel="z (m)")
        depth = STEP * (30 + int(gather[20].argmax()))
        rows.append([f"{factor:.0%}", float(energy[17:24].sum() / energy.sum()), round(depth)])
    table(
        [
            "Velocity",
            "energy within 30 m of zero offset",
            f"depth of the positive peak (true: {STEP * TOP:.0f} m)",
        ],
        rows,
    )
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / "imaging.png", dpi=90)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=("savings", "pictures"))
    args = options.parse_args()
    warnings.simplefilter("ignore", pp.PoorGradientWarning)
    if args.only != "savings":
        pictures()
    if args.only != "pictures":
        savings(args.models)


if __name__ == "__main__":
    main()
