r"""
Modelling and a first gradient
==============================

The gradient of a waveform misfit correlates two wavefields over time, in each cell:
:math:`g \propto \sum_t \ddot u[t]\, v[t]`. The source's field :math:`u` runs forward and the adjoint field
:math:`v` backward, so one of them must be kept. Probing (Louboutin and Herrmann, 2021) keeps only :math:`r`
weighted sums over time, :math:`Q^T \ddot u`.

Here we model a small survey, and compare two probed gradients with the exact one.
"""

# %%
# Model and survey
# ----------------
# Units are m, s, Hz and m/s. Arrays are (nx, nz), with z down.

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pylops_probe as pp

earth = pp.datasets.faulted(shape=(241, 101), spacing=20.0)

sources = [(x, 20.0) for x in np.linspace(400, 4400, 5)]
receivers = [(x, 20.0) for x in np.arange(0, 4801, 40)]
dt = 0.004
survey = pp.Survey(sources, receivers, pp.ricker(8.0, nt=650, dt=dt), dt)

fig, axes = plt.subplots(1, 2, figsize=(12, 3), layout="constrained")
pp.plot.model(earth.true, survey=survey, title="True model", vmin=1500, vmax=4000, ax=axes[0])
pp.plot.model(earth.start, title="Starting model", vmin=1500, vmax=4000, ax=axes[1])

# %%
# Modelling
# ---------
# :class:`~pylops_probe.Modeling` maps velocity to data: one row for each trace, shot after shot. ``dt`` is
# the data's sample interval; a stable internal step follows from ``vmax``. The smooth start gives the direct
# wave, but few of the reflections.

F = pp.Modeling(earth.start, survey, vmax=4500.0)
observed = F(earth.true.vp)
predicted = F(earth.start.vp)
print(f"{survey.nshots} shots give data of shape {observed.shape}")

limit = np.percentile(np.abs(observed), 94)
gathers = {"Observed": observed, "Predicted": predicted, "Difference": observed - predicted}
fig, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
for ax, (title, data) in zip(axes, gathers.items(), strict=True):
    pp.plot.gather(data, survey, shot=2, title=title, vmax=limit, ax=ax)

# %%
# Three gradients
# ---------------
# ``storage=`` says how the source's field reaches the backward pass. :class:`~pylops_probe.FullStorage`
# keeps every time step. :class:`~pylops_probe.QRProbes` are the paper's probes, which all cells share.
# :class:`~pylops_probe.AlignedProbes` are delayed to each cell's first arrival; without a rank they are
# *thin*, kept in 16 bits and in only some columns. The mask is True where the model may change.

below_water = np.ones(earth.start.shape, bool)
below_water[:, : earth.water_rows] = False

storages = {
    "Every step": pp.FullStorage(),
    "QR probes, rank 32": pp.QRProbes(32, seed=0),
    "Thin probes, the default": pp.AlignedProbes(),
}
warnings.simplefilter("ignore", pp.PoorGradientWarning)  # we measure the errors ourselves
gradients, peaks = {}, {}
for name, storage in storages.items():
    misfit = pp.Misfit(F, observed, storage=storage, mask=below_water)
    value, gradients[name] = misfit.value_and_grad(earth.start.vp)
    peaks[name] = misfit.report.peak_bytes / 1e6

exact = gradients["Every step"]
errors = {name: np.linalg.norm(g - exact) / np.linalg.norm(exact) for name, g in gradients.items()}
for name in storages:
    print(f"{name:24} peak memory {peaks[name]:6.1f} MB, error {errors[name]:6.1%}")

# %%
# The gradients and their errors are drawn times the square of depth, on one colour scale. The shared probes
# find the structure but miss part of it. The thin ones, in far less memory, are hard to tell from the exact
# result. :doc:`02_choosing_probes` shows why.

gain = pp.DepthScaling(earth.start, power=2.0)
scale = np.percentile(np.abs(gain @ exact), 99)
style = {"cmap": "RdBu_r", "vmax": 1.0, "label": "Scaled gradient"}
fig, axes = plt.subplots(3, 2, figsize=(12, 8), layout="constrained")
for (left, right), (name, gradient) in zip(axes, gradients.items(), strict=True):
    title = f"{name} ({peaks[name]:.0f} MB)"
    pp.plot.image(gain @ gradient / scale, earth.start, title=title, ax=left, **style)
    if gradient is exact:
        change = earth.start.vp - earth.true.vp
        pp.plot.image(change, earth.start, title="Start minus truth", label="m/s", cmap="RdBu_r", ax=right)
    else:
        title = f"Its error: {errors[name]:.1%}"
        pp.plot.image(gain @ (gradient - exact) / scale, earth.start, title=title, ax=right, **style)
plt.show()

# sphinx_gallery_thumbnail_number = 3
