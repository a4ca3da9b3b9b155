r"""
Land FWI under topography
=========================

A hammer and vertical geophones on uneven ground, over a slow weathered layer with a buried channel.
"""

# %%
# The ground and the stations
# ---------------------------
# ``surface`` is the ground's z, which points down. Pressure is zero there, so stations on it need a
# direction: the sources become forces, and the receivers record particle velocity.

import matplotlib.pyplot as plt
import numpy as np

import pylops_probe as pp

x, z = np.indices((161, 51), "f4")
ground = 9 + 5 * np.sin(x[:, 0] / 19) + 2 * np.cos(x[:, 0] / 8)
depth = np.maximum(z - ground[:, None], 0)
start = pp.Model(600 + 40 * depth, spacing=1.0, surface=ground, q=40.0)
channel = np.exp(-(((x - 80) / 12) ** 2) - ((depth - 10) / 4) ** 2)
true = start.replace(vp=start.vp * (1 - 0.25 * channel + 0.08 * np.sin(x / 15) * np.exp(-depth / 8)))


def on_the_ground(xs):
    return np.c_[xs, np.interp(xs, x[:, 0], ground)]


dt, down = 0.0008, (0, 1)
sources, geophones = on_the_ground(np.arange(5, 160, 15)), on_the_ground(np.arange(2, 160, 3))
wavelet = pp.ricker(55.0, nt=280, dt=dt)
survey = pp.Survey(sources, geophones, wavelet, dt, source_direction=down, receiver_direction=down)

F = pp.Modeling(start, survey, free_surface=True, vmax=2600.0)
data = F(true.vp)  # m/s

# %%
# The inversion
# -------------
# Real land records are ruled by surface waves, which an acoustic equation lacks. So keep a window after the
# first arrivals, drop the nearest traces, and give the others like weight. The air is left alone.

first_breaks = [[0, 0.0], [30, 0.045], [80, 0.085], [160, 0.125]]  # offset in m, time in s
window = pp.MoveoutWindow(survey, first_breaks) @ pp.OffsetMute(survey, near=5.0, taper=5.0)
weights = pp.TraceBalance(survey, data) @ window
result = pp.fwi(F, data, passes=12, bounds=(300, 2600), data_operator=weights)

top = (z > ground[:, None]) & (depth < 20)
for name, vp in (("start", start.vp), ("result", result.vp)):
    print(f"The {name} is {np.sqrt(np.mean((vp - true.vp)[top] ** 2)):.0f} m/s off in the top 20 m")

fig, axes = plt.subplots(3, figsize=(8, 8), layout="constrained")
style = {"cmap": "turbo", "vmin": 500, "vmax": 2000}
pp.plot.model(start, survey=survey, title="Start", ax=axes[0], **style)
pp.plot.model(result.model, title="Result", ax=axes[1], **style)
pp.plot.model(true, title="True model", ax=axes[2], **style)
plt.show()
