"""A 3D inversion with the defaults: its time, peak memory and error, and the README's picture.

The model is `datasets.faulted` on 200 x 200 x 80 cells of 25 m. The data are modelled on that grid, and kept
in --out. With --small it tries the script on a tiny model.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from cases import OUT, Case, table
from measure import apart, resident
from speedup import node_survey

import pylops_probe as pp
from pylops_probe.inversion.bands.coarse import coarsened
from pylops_probe.inversion.bands.grids import coarsest


def flagship(small: bool) -> Case:
    if small:
        return node_survey((32, 28, 20), (2, 1), 5.0, 0.8)
    return node_survey((200, 200, 80), (3, 3), 5.0, 3.6)


def model_data(small: bool, path: Path) -> None:
    case = flagship(small)
    np.save(path, case.modeling()(case.true.vp))


def invert(small: bool, path: Path) -> tuple[np.ndarray, dict[str, object]]:
    """Run in a process of its own, so that its peak memory is the inversion's."""
    case, data = flagship(small), np.load(path)
    F, started = case.modeling(), time.perf_counter()
    result = pp.fwi(F, data, bounds=(1400, case.vmax), mask=case.mask)
    seconds, peak = time.perf_counter() - started, resident("VmHWM")
    full_band = [record for record in result.history if record.frequency is None]
    errors = [record.error for record in full_band if record.error is not None]
    return result.vp, {
        "Time, with the verdict": f"{seconds:.0f} s",
        "Peak memory of the whole process, data and Python included": megabytes(peak),
        "One shot's gradient in the full band": megabytes(max(record.peak_bytes for record in full_band)),
        "With `Snapshots`, on that band's grid": megabytes(snapshots_in_full_band(F, result.vp)),
        "With `Snapshots`, on the model's grid": megabytes(F.plan(pp.Snapshots()).peak_bytes),
        "The gradient's reported error, as a median": f"{np.median(errors):.1%}" if errors else "not probed",
        "RMS error of the start": f"{case.error(case.start.vp):.0f} m/s",
        "RMS error of the result": f"{case.error(result.vp):.0f} m/s",
        "Data explained": f"{result.fit.explained_before:.1%} before, {result.fit.explained_after:.1%} after",
        "Verdict": result.verdict.level,
    }


def snapshots_in_full_band(F: pp.Modeling, vp: np.ndarray) -> int:
    """On the coarsest grid that `fwi` tries. If it had to refine that, snapshots would take more."""
    return coarsened(F, coarsest(F, float(vp.min()), full_band=True), vp).plan(pp.Snapshots()).peak_bytes


def megabytes(nbytes: int) -> str:
    return f"{nbytes / 1e6:.0f} MB"


def draw(case: Case, vp: np.ndarray, path: Path) -> None:
    """For the start, the result and the truth: a vertical slice above a horizontal one."""
    plt.rcdefaults()  # importing PyLops changes them
    (_, x), (_, y), (_, z) = np.array(case.true.extent) / 1000
    _, ny, nz = case.true.shape
    line, row = int(0.375 * ny), int(0.42 * nz)
    ratios = {"height_ratios": (z, y)}
    figure, axes = plt.subplots(2, 3, figsize=(12, 5.6), sharex=True, layout="constrained", **ratios)
    style = {"cmap": "turbo", "vmin": 1450, "vmax": case.true.vp.max(), "aspect": "auto"}
    # Velocities differ far less at one depth than with depth, so the horizontal slices get their own colours.
    at_depth = {"cmap": "viridis", "vmin": case.true.vp[..., row].min(), "vmax": case.true.vp[..., row].max()}
    panels = {"Start": case.start.vp, "FWI": vp, "True model": case.true.vp}
    for (section, plan), (title, values) in zip(axes.T, panels.items(), strict=True):
        picture = section.imshow(values[:, line].T, extent=(0, x, z, 0), **style)
        slab = plan.imshow(values[..., row].T, extent=(0, x, 0, y), origin="lower", **style | at_depth)
        section.axhline(z * row / (nz - 1), color="black", linewidth=0.6, linestyle="--")
        plan.axhline(y * line / (ny - 1), color="black", linewidth=0.6, linestyle="--")
        error = case.error(values)
        section.set(title=f"{title}: {error:.0f} m/s off" if error else title, ylabel="z (km)")
        plan.set(xlabel="x (km)", ylabel="y (km)")
    axes[1, 0].plot(*case.survey.sources[:, :2].T / 1000, "k*", label="Shots")
    axes[1, 0].legend(loc="upper right")
    for ax in axes.flat:
        ax.label_outer()
    for shown, its_axes in zip((picture, slab), axes, strict=True):
        figure.colorbar(shown, ax=its_axes, label="Velocity (m/s)", aspect=20 if shown is slab else 8)
    figure.savefig(path, dpi=80)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--small", action="store_true")
    options.add_argument("--out", type=Path, default=OUT)
    args = options.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    name = args.out / ("inversion_3d_small" if args.small else "inversion_3d")
    data = name.with_name(f"{name.name}_data.npy")
    if not data.exists():
        apart(model_data, args.small, data)
    vp, figures = apart(invert, args.small, data)
    np.save(name.with_suffix(".npy"), vp)
    table(["", ""], [list(row) for row in figures.items()])
    draw(flagship(args.small), vp, name.with_suffix(".png"))
    print(f"The picture is {name.with_suffix('.png')}")


if __name__ == "__main__":
    main()
