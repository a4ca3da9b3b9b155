"""Draw the picture of docs/probing.md, with the NumPy program that the page prints."""

from __future__ import annotations

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
from cases import OUT, relative
from pages import code_blocks, save_small

RANK = 8
CELLS = {"A": (28, 14), "B": (48, 22), "C": (70, 12)}


def run_the_page() -> SimpleNamespace:
    names: dict = {}
    exec(code_blocks("probing.md", "python")[0], names)
    return SimpleNamespace(**names)


def exact_gradient(page: SimpleNamespace) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient from the whole history of the source wavefield, and that history of u_tt."""
    history = list(page.propagate(page.vp, page.source, page.wavelet))
    residual = np.array([u[page.receivers] for u, _ in history]) - page.observed
    u_tt = np.array([u_tt for _, u_tt in history])
    adjoint = np.array([w for w, _ in page.propagate(page.vp, page.receivers, residual[::-1])])[::-1]
    return 2 * page.h**2 / page.vp**3 * (u_tt * adjoint).sum(axis=0), u_tt


def shared_probes(observed: np.ndarray) -> np.ndarray:
    """The paper's probes, qr(D Dᵀ Z), with the observed traces as the columns of D and random signs in Z."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(observed), RANK))
    return np.linalg.qr(observed @ (observed.T @ signs))[0]


def draw_model(ax: plt.Axes, page: SimpleNamespace) -> None:
    ax.pcolormesh(page.x, page.z, page.true_vp, cmap="Greys", vmin=1900, vmax=3400)
    ax.contour(page.x, page.z, page.traveltime, np.arange(0.1, 0.7, 0.1), colors="gray", linewidths=0.6)
    ax.plot(page.x[page.source], page.z[page.source], "r*", markersize=13)
    for name, cell in CELLS.items():
        ax.plot(page.x[cell], page.z[cell], "o", color=f"C{list(CELLS).index(name)}")
        ax.annotate(name, (page.x[cell] + 30, page.z[cell]), va="center")
    ax.set(title="(a) Source, wavefronts, three cells", xlabel="x (m)", ylabel="Depth (m)", ylim=(800, 0))


def draw_traces(ax: plt.Axes, times: list[np.ndarray], traces: list[np.ndarray], **labels: object) -> None:
    """Draw traces one below the other, each scaled to its own peak."""
    for row, (time, trace) in enumerate(zip(times, traces, strict=True)):
        ax.plot(time, 0.45 * trace / np.abs(trace).max() - row)
    ax.set(yticks=-np.arange(len(traces)), **labels)


def main() -> None:
    page = run_the_page()
    exact, u_tt = exact_gradient(page)
    shared = page.probed_gradient(page.vp, page.observed, shared_probes(page.observed), 0 * page.arrival)

    figure = plt.figure(figsize=(12, 6.2), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(1.1, 1))
    model_ax, record_ax, aligned_ax, probes_ax = top.subplots(1, 4, width_ratios=(1.35, 1.35, 1, 1))
    draw_model(model_ax, page)

    time = page.dt * np.arange(page.nt)
    traces = [u_tt[:, ix, iz] for ix, iz in CELLS.values()]
    since_arrival = [time - page.traveltime[cell] for cell in CELLS.values()]
    aligned_axis = {"xlabel": "Time after first arrival (s)", "xlim": (0, 0.5)}
    title = r"(b) $\ddot u$ in those cells"
    draw_traces(record_ax, [time] * 3, traces, title=title, xlabel="Time (s)", yticklabels=list(CELLS))
    draw_traces(
        aligned_ax, since_arrival, traces, title="(c) Aligned", yticklabels=list(CELLS), **aligned_axis
    )
    probes, names = list(page.make_probes(RANK).T), [f"$q_{j + 1}$" for j in range(RANK)]
    title = "(d) The probes"
    probes_ax.set_prop_cycle(color=["black"])
    draw_traces(probes_ax, [time] * RANK, probes, title=title, yticklabels=names, **aligned_axis)

    gradients = {
        f"(e) Exact gradient: {page.nt} arrays kept": exact,
        f"(f) {RANK} shared probes: {relative(shared, exact):.0%} error": shared,
        f"(g) {RANK} aligned probes: {relative(page.gradient, exact):.1%} error": page.gradient,
    }
    limit = np.percentile(np.abs(exact), 99)
    for ax, (title, gradient) in zip(bottom.subplots(1, 3, sharey=True), gradients.items(), strict=True):
        ax.pcolormesh(page.x, page.z, gradient, cmap="RdBu_r", vmin=-limit, vmax=limit, shading="gouraud")
        ax.set(title=title, xlabel="x (m)", ylabel="Depth (m)", ylim=(800, 0))
        ax.label_outer()
    OUT.mkdir(exist_ok=True)
    save_small(figure, OUT / "probing.png")


if __name__ == "__main__":
    main()
