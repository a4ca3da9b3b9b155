r"""
Least-squares migration with PyLops
===================================

The Jacobian is an ordinary PyLops operator: ``J @ dv`` is Born modelling and ``J.H @ d`` is migration. Here
we chain it with other operators and give it to PyLops' own solvers, first for a least-squares image and then
for a sparse one. :func:`pylops_probe.lsrtm` does the first in one call.

This tutorial needs PyWavelets, from the ``sparse`` extra.
"""

# %%
# Noisy Born data
# ---------------
# The data come from the exact Born operator, which ``matched=False`` selects, plus noise in the same band.

import matplotlib.pyplot as plt
import numpy as np
import pylops
from pylops.optimization.sparsity import fista

import pylops_probe as pp

plt.style.use("default")  # importing PyLops before pylops_probe enlarges the fonts

earth = pp.datasets.faulted(shape=(128, 64), spacing=15.0)
model = earth.start
dt = 0.004
sources = [(x, 15.0) for x in np.linspace(150, 1750, 5)]
receivers = [(x, 15.0) for x in np.arange(0, 1906, 30)]
survey = pp.Survey(sources, receivers, pp.ricker(14.0, nt=300, dt=dt), dt)
F = pp.Modeling(model, survey, vmax=4000.0)

dv = earth.true.vp - model.vp
clean = (F.jacobian(matched=False) @ dv).ravel()
noise = pp.BandPass(survey, low=5.0, high=30.0) @ np.random.default_rng(0).standard_normal(clean.size)
d = clean + 0.7 * np.linalg.norm(clean) / np.linalg.norm(noise) * noise
noise_level = np.linalg.norm(d - clean) / np.linalg.norm(d)
print(f"Norm of the noise over that of the data: {noise_level:.2f}")

# %%
# A matched pair
# --------------
# By default Born modelling is driven by the same probed source wavefield as migration. The two are then exact
# transposes at any rank, which Krylov solvers rely on. That wavefield is also kept between applications, so
# each costs one wave solve a shot.

J = F.jacobian()
print(f"<J dv, d>   = {(J @ dv.ravel()) @ d:.6g}")
print(f"<dv, J.H d> = {dv.ravel() @ (J.H @ d):.6g}")

# %%
# Least squares
# -------------
# We solve for :math:`z` in :math:`\min \|J P z - d\|`. The preconditioner :math:`P` keeps the image out of
# the water, and makes up for the loss of amplitude with depth.

P = pp.WaterMute(model, earth.water_rows * model.spacing[1]) @ pp.DepthScaling(model, power=1.0)
A = J @ P

migrated = P @ (A.H @ d)
predicted = J @ migrated
migrated *= (predicted @ d) / (predicted @ predicted)  # the scale that fits the data best

least_squares = P @ pylops.lsqr(A, d, niter=15)[0]

# %%
# Sparsity
# --------
# Least squares fits the noise too. Layers need few wavelet coefficients and noise needs many, so we solve
# :math:`\min \|J P W^T z - d\|^2 + \epsilon \|z\|_1` with FISTA. ``J`` is small in SI units, so we scale
# :math:`\epsilon` to the problem. A few power iterations give the step length.

W = pylops.signalprocessing.DWT2D(model.shape, wavelet="db4", level=3)
B = A @ W.H

z = B.H @ d
eps = 0.007 * np.abs(z).max()
for _ in range(6):
    z = B.H @ (B @ (z / np.linalg.norm(z)))
z = fista(B, d, niter=30, eps=eps, alpha=0.9 / np.linalg.norm(z))[0]
sparse = P @ (W.H @ z)
print(f"{np.mean(z != 0):.0%} of the wavelet coefficients are not zero")

# %%
# The images
# ----------
# All are in m/s, on one scale. Migration is blurred and weak. LSQR restores the amplitudes, but brings in
# noise. The sparse image is cleaner, and fades where the illumination is poor.

images = {"Migration": migrated, "LSQR": least_squares, "FISTA in a wavelet frame": sparse}
style = {"vmax": 300.0, "label": "Velocity change (m/s)"}
fig, axes = plt.subplots(2, 2, figsize=(11, 5.8), layout="constrained")
pp.plot.image(dv, model, title="True perturbation", ax=axes[0, 0], **style)
for ax, (name, image) in zip(axes.flat[1:], images.items(), strict=True):
    residual = np.linalg.norm(J @ image.ravel() - d) / np.linalg.norm(d)
    correlation = np.corrcoef(image.ravel(), dv.ravel())[0, 1]
    print(f"{name:25} residual {residual:.2f}, correlation with the truth {correlation:.2f}")
    pp.plot.image(image, model, title=name, ax=ax, **style)
plt.show()
