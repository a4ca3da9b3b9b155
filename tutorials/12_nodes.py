r"""
Nodes at sea
============

A node on the sea floor has a hydrophone and geophones. The air gun sends only P waves, but the rock turns
some into S waves, which the horizontal geophone records. So nodes can tell vs from vp.
"""

# %%
# Water over rock
# ---------------
# Water is where vs is zero. One body is fast in vp, and another is slow in vs.

import matplotlib.pyplot as plt
import numpy as np

import pylops_probe as pp

x, z = 20.0 * np.indices((100, 52))
rock = z > 150
vp, vs = np.where(rock, 2000 + 0.4 * z, 1500), np.where(rock, 850 + 0.4 * z, 0)
start = pp.Model(vp, 20.0, vs=vs, density=np.where(rock, 2000, 1000))
left, right = (0.1 * rock * np.exp(-((x - at) ** 2 + (z - 400) ** 2) / 110**2) for at in (750, 1250))
true = start.replace(vp=vp * (1 + left), vs=vs * (1 - right))

# %%
# The nodes
# ---------
# They lie on the sea floor, which is halfway between the last cell of water and the first of rock. Each is
# three receivers: one with no direction, which is a hydrophone, and a geophone along each axis.

nodes = [(at, pp.sea_floor(start, 1510)[0]) for at in np.arange(40, 1950, 50)]
directions = np.tile([(0, 0), (1, 0), (0, 1)], (len(nodes), 1))
sources, dt = [(at, 30.0) for at in np.linspace(60, 1920, 8)], 0.008
wavelet = pp.ricker(6.0, nt=220, dt=dt)
survey = pp.Survey(sources, np.repeat(nodes, 3, axis=0), wavelet, dt, receiver_direction=directions)

F = pp.Modeling(start, survey)
data = F.replace(model=true)()
pp.plot.gather(data, survey, shot=2)
plt.show()

# %%
# Both velocities at once
# -----------------------
# In an elastic model ``fwi`` inverts for vp and vs, leaves the water alone, and weights the components alike.

result = pp.fwi(F, data, passes=10)

fig, axes = plt.subplots(2, 2, figsize=(11, 5.5), layout="constrained")
for row, title, model in zip(axes, ("Found", "True"), (result.model, true), strict=True):
    for ax, name in zip(row, ("vp", "vs"), strict=True):
        change = getattr(model, name) - getattr(start, name)
        pp.plot.image(
            change, start, title=f"{title} change of {name}", label="m/s", cmap="RdBu_r", vmax=200, ax=ax
        )
plt.show()

# %%
# PP and PS images
# ----------------
# Now the earth has two thin layers: one at 500 m that is fast in vp, and one at 800 m that is fast in vs.
# The first reflects P waves. The second converts them to S waves.

layers = start.replace(vp=vp * (1 + 0.05 * (z == 500)), vs=vs * (1 + 0.1 * (z == 800)))
echoes = F.replace(model=layers)()
weights = pp.ComponentBalance(survey, echoes) @ pp.OffsetMute(survey, far=900, taper=200)

fig, axes = plt.subplots(1, 2, figsize=(11, 3), layout="constrained")
for ax, imaging, top in zip(axes, ("pp", "ps"), (300, 600), strict=True):
    image = pp.rtm(F, echoes, imaging=imaging, subtract=True, data_operator=weights)
    pp.plot.image(image * (z > top), start, title=f"{imaging.upper()} image", clip=99.8, ax=ax)
plt.show()

# %%
# Neither image is pure. A node cannot tell which wave it has recorded, so each is also migrated as the other.
# The PS image is cut off above 600 m, where the strong PP reflection would lie.
