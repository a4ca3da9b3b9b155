r"""
Ground roll on land
===================

Most of a land record is ground roll: a Rayleigh wave that runs along the surface, a little slower than the S
wave. Its long wavelengths reach deep and its short ones do not, so it tells the S-wave velocity of the soil.
Here its dispersion gives a first profile, and elastic FWI then finds a soft lens.
"""

# %%
# Soil with a soft lens
# ---------------------
# A hammer strikes the ground, and vertical geophones lie on it every 2 m.

import matplotlib.pyplot as plt
import numpy as np

import pylops_probe as pp

x, z = 0.75 * np.indices((129, 33))
vp = 550 + 35 * z
lens = np.exp(-(((x - 52) / 7) ** 2) - ((z - 4) / 2) ** 2)
true = pp.Model(vp, 0.75, vs=(210 + 14 * z) * (1 - 0.25 * lens), density=1900)

dt, down = 0.004, (0, 1)
sources = [(at, 0.0) for at in np.linspace(4, 92, 6)]
receivers = [(at, 0.0) for at in np.arange(1, 96, 2)]
wavelet = pp.ricker(16.0, nt=160, dt=dt)
survey = pp.Survey(sources, receivers, wavelet, dt, source_direction=down, receiver_direction=down)
data = pp.Modeling(true, survey, free_surface=True)()

# %%
# A first profile
# ---------------
# The bright ridge is the speed of the ground roll at each frequency. Each dot on it gives vs at a third of
# its wavelength. We take vp as known, as it would be from the tomography of first breaks.

observed = pp.dispersion(data, survey)
layers = pp.layered_model([(0, 550), (24, 1390)], true.shape, true.spacing, vs=observed.profile)
F = pp.Modeling(layers.replace(density=1900), survey, free_surface=True)
modelled = pp.dispersion(F(), survey, frequencies=observed.frequencies, velocities=observed.velocities)

fig, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
pp.plot.gather(data, survey, ax=axes[0])
pp.plot.dispersion(observed, modelled, title="Observed, and modelled in the start", ax=axes[1])
plt.show()

# %%
# Elastic FWI
# -----------
# Ground roll hardly feels vp, so vs is the only unknown.

result = pp.fwi(F, data, parameter="vs")

fig, axes = plt.subplots(3, figsize=(8, 7), layout="constrained")
for ax, title, model in zip(axes, ("Start", "Result", "Truth"), (F.model, result.model, true), strict=True):
    pp.plot.model(model, name="vs", title=title, ax=ax, cmap="turbo", vmin=180, vmax=450)
    print(f"{title}: vs is {np.sqrt(np.mean((model.vs - true.vs)[z < 10] ** 2)):.1f} m/s off in the top 10 m")
plt.show()

# %%
# Ground roll sees to about half of its longest wavelength. Below that, the start stays as it was.
