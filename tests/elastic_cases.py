"""Small elastic problems with every kind of station."""

import warnings

import numpy as np

import pylops_probe as pp

UNKNOWNS = ("vp", "vs", "density")


def small(*kinds, ndim=2, **options):
    """A Modeling of two shots. The kinds are "free", "sea", "hill", "level" and "q"."""
    shape, step = ((36, 30) if ndim == 2 else (12, 10, 14)), 10.0
    x, *_, z = step * np.indices(shape)
    vp = 2000 + 1.5 * z + 100 * np.sin(x / 60)
    vs, density, more = vp / (1.9 + 0.2 * np.sin(z / 50 + x / 80)), 1800 + z + 50 * np.cos(x / 40), {}
    if "sea" in kinds:
        water = z < 70 + 0.1 * x
        vp[water], vs[water], density[water] = 1500, 0, 1000
    if "hill" in kinds or "level" in kinds:
        more["surface"] = 35 + 25 * np.sin(x[:, 0] / 70) if "hill" in kinds else 13.0
    if "q" in kinds:
        more["q"] = 20 + z / 10
    receivers = np.c_[x.max() * np.array([0.1, 0.35, 0.6, 0.9, 0.97]), [63, 84, 92, 111, 66]]
    geophones = np.array([[0, 0], [1, 0], [0, 0], [0.6, 0.8], [0, 1]])
    sources, forces = np.c_[x.max() * np.array([0.3, 0.7]), [71, 104]], np.array([[0, 0], [0.6, 0.8]])
    if ndim == 3:
        sources, receivers = np.insert(sources, 1, 61, 1), np.insert(receivers, 1, 43, 1)
        forces, geophones = np.insert(forces, 1, 0.3 * forces.any(axis=1), 1), np.insert(geophones, 1, 0, 1)
    wavelet = pp.ricker(12.0, 100 if ndim == 2 else 40, 0.004)
    survey = pp.Survey(
        sources, receivers, wavelet, 0.004, source_direction=forces, receiver_direction=geophones
    )
    with warnings.catch_warnings(action="ignore"):  # of the coarse grid
        model = pp.Model(vp, step, vs=vs, density=density, **more)
        return pp.Modeling(model, survey, free_surface="free" in kinds, **options)


def stacked(model):
    return np.array([getattr(model, name) for name in UNKNOWNS])


def by_trace(data, reference):
    """Scale each trace by the reference's norm, since hydrophones and geophones differ a millionfold."""
    return data / np.linalg.norm(reference, axis=-1, keepdims=True)


def nodes(anomaly=0.1, **options):
    """A start and the data of nodes over a body that is faster in vp, and one that is slower in vs."""
    x, z = 20.0 * np.indices((70, 40))
    rock = z > 150
    vp, vs = np.where(rock, 2000 + 0.8 * z, 1500), np.where(rock, 1100 + 0.5 * z, 0)
    start = pp.Model(vp, 20.0, vs=vs, density=np.where(rock, 2000, 1000))
    bodies = [anomaly * rock * np.exp(-((x - at) ** 2 + (z - 380) ** 2) / 110**2) for at in (500, 900)]
    true = start.replace(vp=vp * (1 + bodies[0]), vs=vs * (1 - bodies[1]))
    places = np.repeat([(at, 150.0) for at in range(40, 1380, 50)], 3, axis=0)
    directions = np.tile([(0, 0), (1, 0), (0, 1)], (len(places) // 3, 1))
    sources = [(at, 30.0) for at in np.linspace(60, 1320, 6)]
    survey = pp.Survey(sources, places, pp.ricker(5.0, 210, 0.008), 0.008, receiver_direction=directions)
    F = pp.Modeling(start, survey, **options)
    return F, F.replace(model=true)(), true
