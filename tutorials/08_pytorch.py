"""
Inversion from PyTorch
======================

:class:`~pylops_probe.torch.TorchModeling` makes modelling a PyTorch module, whose backward pass is the probed
adjoint. Autograd then carries the gradient through any parametrisation of the velocity and any loss, and
holds a few fields for each shot instead of every time step.

This tutorial needs the ``torch`` extra.
"""

# %%
# A ring of sources and receivers
# -------------------------------
# They surround a fast and a slow anomaly.

import matplotlib.pyplot as plt
import numpy as np
import torch

import pylops_probe as pp
from pylops_probe.torch import TorchModeling

spacing, dt = 15.0, 0.004
x, z = np.meshgrid(spacing * np.arange(61), spacing * np.arange(61), indexing="ij")
fast, slow = (np.exp(-((np.hypot(x - a, z - b) / 110) ** 2)) for a, b in ((380, 340), (520, 560)))
start = pp.Model(np.full(x.shape, 2000.0), spacing)
true = pp.Model(start.vp + 250 * (fast - slow), spacing)

angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
receivers = 450 + 420 * np.column_stack([np.cos(angles), np.sin(angles)])
sources = 450 + 390 * np.column_stack([np.cos(angles), np.sin(angles)])[::6]
survey = pp.Survey(sources, receivers, pp.ricker(12.0, nt=200, dt=dt), dt)
F = pp.Modeling(start, survey, vmax=2500.0)

observed = torch.from_numpy(F(true.vp)).reshape(survey.nshots, len(receivers), survey.nt)

# %%
# A parametrisation
# -----------------
# The unknown is a coarse grid, interpolated to the model's, which keeps the velocity smooth. A window
# confines the change to the inside of the ring. A ``tanh`` holds the velocity between 1500 and 2500 m/s, so
# it cannot pass ``vmax``.

coarse = torch.zeros(1, 1, 11, 11, requires_grad=True)
window = torch.tensor(np.clip((380 - np.hypot(x - 450, z - 450)) / 80, 0, 1), dtype=torch.float32)


def velocity():
    fine = torch.nn.functional.interpolate(coarse, start.shape, mode="bicubic", align_corners=True)
    return 2000 + 500 * torch.tanh(window * fine[0, 0])


# %%
# The training loop
# -----------------
# Each step takes two shots. Amplitudes are in SI units and small, so we divide the loss by the data's power.

modeling = TorchModeling(F)
epochs = 15
optimizer = torch.optim.Adam([coarse], lr=0.03, betas=(0.8, 0.999))
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, epochs)
power = observed.square().mean()
rng = np.random.default_rng(0)

history = []
for _ in range(epochs):
    losses = []
    for shots in rng.permutation(survey.nshots).reshape(-1, 2).tolist():
        optimizer.zero_grad()
        predicted = modeling(velocity(), shots=shots).reshape(observed[shots].shape)
        loss = (predicted - observed[shots]).square().mean() / power
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    schedule.step()
    history.append(np.mean(losses))

result = pp.Model(velocity().detach().numpy(), spacing)
before, after = (np.sqrt(np.mean((model.vp - true.vp) ** 2)) for model in (start, result))
print(f"Loss: {history[0]:.1e} in the first epoch, {history[-1]:.1e} in the last")
print(f"RMS velocity error: from {before:.0f} to {after:.0f} m/s")
print(f"Estimated error of the last gradient: {modeling.report.error:.1%}")

# %%
# The result
# ----------
# Both anomalies are recovered. Stars mark the sources, and dots the receivers.

style = {"cmap": "RdBu_r", "vmin": 1750, "vmax": 2250}
fig, axes = plt.subplots(1, 3, figsize=(13, 3.7), layout="constrained")
pp.plot.model(true, title="True model", ax=axes[0], **style)
axes[0].plot(*receivers.T, "k.", *sources.T, "k*")
pp.plot.model(result, title=f"After {epochs} epochs", ax=axes[1], **style)
pp.plot.convergence(history, title="Training loss", ax=axes[2]).set_xlabel("Epoch")
plt.show()
