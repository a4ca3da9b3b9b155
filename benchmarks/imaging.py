"""Imaging conditions: their cost, backscatter over a sharp contrast, and focusing in offset."""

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
    """The paper's shot: each condition with the default, packed, on 32 reduced fields, and on snapshots."""
    case = overthrust(models / "overthrust_model_2D.h5").only([48])
    F = case.modeling(threads=1)
    data, rows = F(case.true.vp), []
    conditions = {name: name for name in ("cross-correlation", "isic", "low-wavenumber")}
    conditions["41 offsets"] = pp.SubsurfaceOffsets(25.0 * np.arange(-20, 21))
    storages = (pp.AlignedProbes(), pp.PackedSnapshots(), pp.QRProbes(32), pp.Snapshots())
    for name, imaging in conditions.items():
        rows.append([name])
        for storage in storages:
            _, seconds, nbytes = warm(lambda s=storage, i=imaging: pp.rtm(F, data, storage=s, imaging=i), 7)
            rows[-1].append(f"{seconds:.3g} s, {nbytes / 1e6:.0f} MB")
    table(["", *map(repr, storages)], rows)


def two_layers(upper: float, lower: float) -> pp.Model:
    return pp.Model(np.where(np.arange(100) < TOP, upper, lower) * np.ones((240, 1)), STEP)


def line(xs: list[float], hertz: float, nt: int) -> pp.Survey:
    receivers = [(x, 20.0) for x in np.arange(0, 2391, 10.0)]
    return pp.Survey([(x, 20.0) for x in xs], receivers, pp.ricker(hertz, nt, 0.004), 0.004)


def pictures() -> None:
    sharp, water = two_layers(2000.0, 4000.0), two_layers(2000.0, 2000.0)
    F = pp.Modeling(sharp, line(list(np.linspace(300, 2100, 10)), 15.0, 240), vmax=4000)
    # The mute keeps the reflection short of the critical angle.
    near = pp.OffsetMute(F.survey, far=600, taper=200)
    data = F() - F(water.vp)
    figure, axes = plt.subplots(2, 3, figsize=(14, 6), layout="constrained")
    rows = []
    for ax, imaging in zip(axes[0], ("cross-correlation", "isic", "up-down"), strict=True):
        image = pp.rtm(F, data, storage=pp.QRProbes(64), imaging=imaging, data_operator=near)
        pp.plot.image(image, sharp, title=imaging, ax=ax)
        smooth = gaussian_filter1d(image[60:180], 5, axis=1)[:, 15 : TOP - 15]
        reflector = np.abs(image[60:180, TOP - 8 : TOP + 8].mean(axis=0)).max()
        rows.append([imaging, float(np.sqrt(np.mean(smooth**2)) / reflector)])
    table(["Condition", "RMS backscatter above the contrast / reflector's peak"], rows)

    # In a flat model, one shot's gathers summed over x equal the gather of a dense line of shots.
    F = pp.Modeling(water, line([1200.0], 20.0, 280), vmax=2300)
    thin, offsets, rows = water.vp.copy(), pp.SubsurfaceOffsets(STEP * np.arange(-20, 21)), []
    thin[:, TOP] *= 1.1
    data, wide = F(thin) - F(), pp.OffsetMute(F.survey, far=1190, taper=500)
    for ax, factor in zip(axes[1], (0.95, 1.0, 1.05), strict=True):
        G = F.replace(model=pp.Model(water.vp * factor, STEP))
        image = pp.rtm(G, data, storage=pp.QRProbes(64), imaging=offsets, data_operator=wide)
        gather = image.sum(axis=1)[:, 30:]
        limit, energy = np.abs(gather).max(), (gather**2).sum(axis=1)
        ax.imshow(gather.T, extent=(-205, 205, 995, 295), aspect="auto", cmap="gray", vmin=-limit, vmax=limit)
        ax.set(title=f"Gather at {factor:.0%} of the velocity", xlabel="Half-offset (m)", ylabel="Depth (m)")
        depth = STEP * (30 + int(gather[20].argmax()))
        rows.append([f"{factor:.0%}", float(energy[17:24].sum() / energy.sum()), round(depth)])
    table(["Velocity", "energy within 30 m of zero offset", "depth of the positive peak (true: 600 m)"], rows)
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
