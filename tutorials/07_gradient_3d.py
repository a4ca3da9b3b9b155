"""
A 3D gradient and its memory
============================

In 3D the stored wavefield decides what fits on a machine. The code is that of 2D, with models of shape
(nx, ny, nz) and positions (x, y, z). We count the memory of each storage first, and then compute one shot's
gradient.
"""

# %%
# One shot over a grid of receivers
# ---------------------------------

import matplotlib.pyplot as plt
import numpy as np

import pylops_probe as pp

earth = pp.datasets.faulted(shape=(71, 51, 41), spacing=25.0)
dt = 0.004
receivers = [(x, y, 25.0) for x in np.arange(0, 1751, 50) for y in np.arange(0, 1251, 50)]
survey = pp.Survey([(875.0, 625.0, 25.0)], receivers, pp.ricker(8.0, nt=350, dt=dt), dt)
F = pp.Modeling(earth.start, survey, vmax=4000.0)

# %%
# Count before you run
# --------------------
# :meth:`~pylops_probe.Modeling.plan` counts steps and bytes without solving anything. Keeping every step, or
# snapshots, costs more as the record grows. The probed fields keep their size, and only the traces and the
# probes themselves grow. Thin probes are the default.

storages = {
    "Every step": pp.FullStorage(),
    "Snapshots": pp.Snapshots(),
    "Thin probes": pp.AlignedProbes(),
}
for name, storage in storages.items():
    print(f"{name:16} {F.plan(storage)}")

lengths = np.array([1, 2, 4, 8])
longer = [
    F.replace(survey=pp.Survey(survey.sources, receivers, pp.ricker(8.0, round(length / dt), dt), dt))
    for length in lengths
]
fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, storage in storages.items():
    ax.semilogy(lengths, [G.plan(storage).peak_bytes / 1e6 for G in longer], "o-", label=name)
ax.set(xlabel="Record length (s)", ylabel="Planned peak memory (MB)", title="One shot's gradient")
ax.grid(alpha=0.3, which="both")
ax.legend()

# %%
# The gradient
# ------------
# This model is small enough for snapshots, which are nearly exact, so we can check the probed gradient and
# the error that it reports.

observed = F(earth.true.vp)
below_water = np.ones(earth.start.shape, bool)
below_water[..., : earth.water_rows] = False

gradients = {}
for name in ("Snapshots", "Thin probes"):
    misfit = pp.Misfit(F, observed, storage=storages[name], mask=below_water)
    _, gradients[name] = misfit.value_and_grad(earth.start.vp)
    print(f"{name:16} peak memory {misfit.report.peak_bytes / 1e6:.0f} MB")

reference, probed = gradients.values()
error = np.linalg.norm(probed - reference) / np.linalg.norm(reference)
print(f"The probed gradient differs by {error:.1%}, and reports {misfit.report.error:.1%}")

# %%
# A vertical slice through the source and a depth slice, times the square of depth and on one colour scale.

level, spacing = 16, earth.start.spacing[0]
x, y = (spacing * np.arange(n) for n in earth.start.shape[:2])
gain = pp.DepthScaling(earth.start, power=2.0)
scale = np.percentile(np.abs(gain @ reference), 99.7)
volumes = {name: gain @ g for name, g in (gradients | {"Difference": probed - reference}).items()}

fig, axes = plt.subplots(2, 3, figsize=(13, 5.4), sharex=True, height_ratios=(4, 5), layout="constrained")
style = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
z = spacing * np.arange(earth.start.shape[2])
for (top, bottom), (name, volume) in zip(axes.T, volumes.items(), strict=True):
    top.pcolormesh(x, z, volume[:, len(y) // 2].T / scale, **style)
    top.set(title=f"{name}, y = {y[len(y) // 2]:.0f} m", ylabel="Depth (m)", aspect="equal")
    top.invert_yaxis()
    picture = bottom.pcolormesh(x, y, volume[..., level].T / scale, **style)
    bottom.set(title=f"{name}, depth {z[level]:.0f} m", xlabel="x (m)", ylabel="y (m)", aspect="equal")
fig.colorbar(picture, ax=axes, shrink=0.7, label="Scaled gradient")
plt.show()

# sphinx_gallery_thumbnail_number = 2
