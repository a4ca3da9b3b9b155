r"""
Migration in tilted rock
========================

Under a dipping stack of shales, waves run faster along the beds than across them. Migrated as if the rock
were isotropic, what lies below comes out too shallow, and shifted sideways.
"""

# %%
# A model with Thomsen's parameters
# ---------------------------------
# ``vp`` is the speed along the symmetry axis, which leans by ``tilt`` radians from the vertical. Under the
# shales lie a flat reflector and a small fast body.

import matplotlib.pyplot as plt
import numpy as np

import pylops_probe as pp

x, z = 12.5 * np.indices((201, 101))
shale = np.clip((z - 100) / 100, 0, 1) * np.clip((800 - z) / 100, 0, 1)
smooth = pp.Model(
    (2000 + 0.5 * z).astype("f4"), 12.5, epsilon=0.25 * shale, delta=0.1 * shale, tilt=np.radians(40)
)
targets = (np.abs(z - 1100) < 10) | (np.hypot(x - 1250, z - 925) < 20)

dt = 0.004
sources = [(at, 25.0) for at in np.linspace(250, 2250, 9)]
receivers = [(at, 25.0) for at in np.arange(0, 2501, 25)]
survey = pp.Survey(sources, receivers, pp.ricker(15.0, nt=400, dt=dt), dt)

F = pp.Modeling(smooth, survey, vmax=3000.0)
reflections = F(smooth.vp + 300 * targets) - F()

# %%
# With and without the anisotropy
# -------------------------------
# The other properties belong to ``F.model``, so nothing else changes. The default probes align to first
# arrivals that follow the tilt.

isotropic = F.replace(model=smooth.replace(epsilon=None, delta=None))

fig, axes = plt.subplots(3, figsize=(7.5, 8.5), layout="constrained")
pp.plot.model(smooth, name="epsilon", survey=survey, title="Shales, tilted by 40°", ax=axes[0])
for ax, title, G in zip(axes[1:], ("Tilted", "Isotropic"), (F, isotropic), strict=True):
    image = pp.rtm(G, reflections, imaging="isic") * (z > 700)
    pp.plot.image(image, smooth, title=f"{title} migration", clip=99.8, ax=ax)
    ax.axhline(1100, color="red", linestyle="--", linewidth=0.7)
    ax.plot(1250, 925, "o", color="red", fillstyle="none", markersize=14)
    ax.set_ylim(1250, 700)
    body = np.unravel_index(np.argmax(image * (z < 1000)), image.shape)
    depth = z[0, image[60:140].mean(axis=0).argmax()]
    print(f"{title}: the reflector at {depth:g} m, the body at ({x[body]:g}, {z[body]:g}) m")
plt.show()

# %%
# The red marks are the true places: a depth of 1100 m, and (1250, 925) m.
