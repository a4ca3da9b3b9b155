"""
FWI with constraints
====================

We recover a fast body between two wells from noisy data. First ``fwi`` gets a budget of passes and chooses
the rest. Then we try two other solvers: spectral projected gradient (SPG), as in Louboutin and Herrmann
(2021), and PyProximal's proximal gradient. Bounds keep the velocity plausible, and a limit on total variation
(TV) keeps it blocky.
"""

# %%
# A crosswell survey
# ------------------

import matplotlib.pyplot as plt
import numpy as np
from pyproximal.optimization.primal import ProximalGradient

import pylops_probe as pp

plt.style.use("default")  # importing PyProximal enlarges the fonts

spacing = 15.0
x, z = np.meshgrid(spacing * np.arange(61), spacing * np.arange(61), indexing="ij")
start = pp.Model(np.full(x.shape, 2000.0), spacing)
true = pp.Model(start.vp + 250.0 * (np.hypot(x - 450, z - 450) < 180), spacing)

dt = 0.004
sources = [(30.0, depth) for depth in np.linspace(60, 840, 5)]
receivers = [(870.0, depth) for depth in np.arange(30, 871, 30)]
survey = pp.Survey(sources, receivers, pp.ricker(12.0, nt=200, dt=dt), dt)
F = pp.Modeling(start, survey, vmax=2500.0)

clean = F(true.vp)
noise = pp.BandPass(survey, high=25.0) @ np.random.default_rng(0).standard_normal(clean.shape)
data = clean + 0.3 * np.linalg.norm(clean) / np.linalg.norm(noise) * noise

# %%
# With bounds, and with TV
# ------------------------
# One pass is a gradient for each shot. The run prints the bands, grids and steps that it chooses.
#
# The mask is True where the model may change: here, away from the wells. The TV limit is prior knowledge. We
# take the true model's; with field data, begin with a low limit and relax it.

bounds = (1900.0, 2300.0)
free = (x > 90) & (x < 810)
radius = pp.total_variation(true.vp, spacing=spacing)

common = {"bounds": bounds, "mask": free}
runs = {
    "Default, bounds": pp.fwi(F, data, passes=15, **common),
    "Default, bounds and TV": pp.fwi(F, data, passes=15, tv=radius, quiet=True, **common),
}

fig, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
result = runs["Default, bounds and TV"]
pp.plot.convergence(result, ax=axes[0])
pp.plot.fit(result, survey, after=False, ax=axes[1])
pp.plot.fit(result, survey, ax=axes[2])

# %%
# SPG
# ---
# Given ``niter`` instead of ``passes``, ``fwi`` runs SPG and chooses nothing. ``method=`` also offers L-BFGS
# and Gauss-Newton.

runs["SPG, bounds and TV"] = pp.fwi(F, data, niter=15, tv=radius, **common)
models = {name: run.vp for name, run in runs.items()}

# %%
# PyProximal
# ----------
# The constraints are PyProximal operators, and :class:`~pylops_probe.SmoothTerm` makes a misfit one too, so
# PyProximal's solvers run as they are. We choose ``tau`` so that the first step is tens of m/s.

misfit = pp.Misfit(F, data, mask=free)
x0 = start.vp.ravel()
ball = pp.TVBall(start.shape, radius, spacing=spacing, box=pp.masked_box(x0, *bounds, mask=free))

term = pp.SmoothTerm(misfit)
tau = 80.0 / np.abs(term.grad(x0)).max()
solution = ProximalGradient(term, ball, x0, tau=tau, backtracking=True, acceleration="fista", niter=15)
models["PyProximal, bounds and TV"] = solution.reshape(start.shape)

# %%
# The models
# ----------
# With bounds alone, the inversion fits some of the noise and leaves streaks. The TV limit removes them, with
# each of the solvers. All the models fit the data about as well as the true one, so the constraint decides
# between them. The waves travel sideways, which stretches the body along x and lowers its contrast.

first = misfit.value(start.vp)
print(f"{'':28}{'misfit / first':>16}{'TV / limit':>12}{'RMS error (m/s)':>17}")
for name, vp in ({"Start": start.vp, "True model": true.vp} | models).items():
    variation, error = pp.total_variation(vp, spacing=spacing) / radius, np.sqrt(np.mean((vp - true.vp) ** 2))
    print(f"{name:28}{misfit.value(vp) / first:16.3f}{variation:12.2f}{error:17.1f}")

style = {"vmin": bounds[0], "vmax": bounds[1]}
fig, axes = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
pp.plot.model(true, survey=survey, title="True model", ax=axes[0, 0], **style)
profile = axes[1, 2]
middle = start.shape[0] // 2
profile.plot(true.vp[middle], z[middle], "k", label="True model")
for ax, (name, vp) in zip(axes.flat[1:], models.items(), strict=False):
    pp.plot.model(pp.Model(vp, spacing), title=name, ax=ax, **style)
    profile.plot(vp[middle], z[middle], label=name.split(",")[0] + (", TV" if "TV" in name else ""))
profile.set(xlabel="Velocity (m/s)", ylabel="Depth (m)", xlim=(1880, 2330), ylim=(z.max(), 0))
profile.set_title(f"Profile at x = {x[middle, 0]:.0f} m")
profile.legend(loc="lower right", fontsize="x-small", labelspacing=0.2)
plt.show()

# sphinx_gallery_thumbnail_number = 2
