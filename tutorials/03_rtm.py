r"""
Migration and imaging conditions
================================

An imaging condition is a sum of terms :math:`\sum_t (A u[t]) \cdot (B v[t])`, with operators :math:`A` and
:math:`B` that act in space. Where all cells share their probes, :math:`Q^T A u = A\, Q^T u` (equation 5 of
Louboutin and Herrmann, 2021). The operators are then applied to :math:`r` reduced fields, not at every time
step. That holds for :class:`~pylops_probe.QRProbes`, which we use here. Aligned probes differ from cell to
cell, so with them the condition acts on re-expanded snapshots.
"""

# %%
# Data over a salt body
# ---------------------
# The migration model has smooth sediments and a sharp salt body. We mute the direct wave.

import matplotlib.pyplot as plt
import numpy as np

import pylops_probe as pp

earth = pp.datasets.salt(shape=(161, 71), spacing=15.0)
dt = 0.004
sources = [(x, 15.0) for x in np.linspace(150, 2250, 9)]
receivers = [(x, 15.0) for x in np.arange(0, 2401, 15)]
survey = pp.Survey(sources, receivers, pp.ricker(13.0, nt=325, dt=dt), dt)

F = pp.Modeling(earth.start, survey, vmax=4500.0)
data = F(earth.true.vp)
mute = pp.DirectWaveMute(survey, 1500.0)

# %%
# Three conditions
# ----------------
# The salt reflects both wavefields. Plain cross-correlation also images waves that travel together, which
# puts a dark haze above it. The inverse-scattering condition (``"isic"``) weights each pair of waves by the
# angle between them. ``"up-down"`` keeps only the pairs that go opposite ways in depth. Both remove the haze.

storage = pp.QRProbes(48, seed=0)
print(F.plan(storage))

gain = pp.DepthScaling(earth.start, power=1.0) @ pp.WaterMute(earth.start, 60.0, taper=60.0)
titles = {
    "cross-correlation": "Cross-correlation",
    "isic": "Inverse scattering",
    "up-down": "Up/down separation",
}

fig, axes = plt.subplots(2, 2, figsize=(12, 5.6), layout="constrained")
pp.plot.model(earth.true, survey=survey, title="True model", ax=axes[0, 0])
for ax, (imaging, title) in zip(axes.flat[1:], titles.items(), strict=True):
    image = gain @ pp.rtm(F, data, storage=storage, imaging=imaging, data_operator=mute)
    image /= np.percentile(np.abs(image), 98)
    pp.plot.image(image, earth.start, title=title, label="Scaled amplitude", vmax=1.0, ax=ax)

# %%
# Each image is multiplied by depth, is muted near the surface and has its own scale.
#
# Subsurface-offset gathers
# -------------------------
# :class:`~pylops_probe.SubsurfaceOffsets` shifts the two fields against each other,
# :math:`I(h, x) = \sum_t \ddot u(x - h)\, v(x + h)`. The shifts act on the reduced fields too, so all
# offsets come from one pair of propagations. We image a flat reflector with three velocities.

velocity, reflector = 2000.0, 600.0
depth = 15.0 * np.arange(61)
layers = pp.Model(np.tile(np.where(depth < reflector, velocity, 2400.0), (121, 1)), spacing=15.0)
sources = [(x, 15.0) for x in np.linspace(240, 1560, 12)]
receivers = [(x, 15.0) for x in np.arange(0, 1801, 15)]
survey = pp.Survey(sources, receivers, pp.ricker(15.0, nt=275, dt=dt), dt)

F = pp.Modeling(layers, survey, vmax=2400.0)
reflections = F(layers.vp) - F(np.full(layers.shape, velocity))

offsets = 15.0 * np.arange(-16, 17)
gathers = {}
for factor in (0.9, 1.0, 1.1):
    trial = F.replace(model=pp.Model(np.full(layers.shape, factor * velocity), spacing=15.0))
    image = pp.rtm(trial, reflections, storage=storage, imaging=pp.SubsurfaceOffsets(offsets))
    gathers[factor * velocity] = gather = image[:, layers.shape[0] // 2]
    focus = np.sum(gather[np.abs(offsets) <= 30] ** 2) / np.sum(gather**2)
    print(f"{factor * velocity:.0f} m/s: {focus:.0%} of the energy is within 30 m of zero offset")

# %%
# The right velocity focuses the reflection at zero offset and at its true depth, the dashed line. A wrong
# one moves it and spreads it along a curve, whose direction tells the sign of the error.

limit = max(np.abs(gather).max() for gather in gathers.values())
fig, axes = plt.subplots(1, 3, figsize=(11, 4.2), sharey=True, layout="constrained")
for ax, verdict, (speed, gather) in zip(
    axes, ("Too slow", "Right", "Too fast"), gathers.items(), strict=True
):
    picture = ax.pcolormesh(
        offsets, depth, gather.T / limit, cmap="RdBu_r", vmin=-1, vmax=1, shading="gouraud"
    )
    ax.axhline(reflector, color="black", linestyle="--", linewidth=0.8)
    ax.set(title=f"{verdict}: {speed:.0f} m/s", xlabel="Half-offset $h$ (m)")
axes[0].set(ylabel="Depth (m)", ylim=(depth[-1], 300))
fig.colorbar(picture, ax=axes, label="Scaled amplitude")
plt.show()
