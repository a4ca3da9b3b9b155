"""Exact elastic waves, and models of the same. `benchmarks/elastic.py` reports the distances.

Each response is the particle velocity or the pressure for an impulse, at the Laplace variable s.
"""

import numpy as np
from scipy.special import j0, j1, kv

import pylops_probe as pp

HERTZ, DT, DENSITY = 10.0, 0.004, 2000.0


def distance(modelled, exact):
    return np.linalg.norm(modelled - exact) / np.linalg.norm(exact)


def in_time(response, wavelet):
    """Convolve with a wavelet. A real part in s damps what would wrap round."""
    size = 2 * len(wavelet)
    decay = 6 / (size * DT)
    growth, hertz = np.exp(decay * DT * np.arange(len(wavelet))), np.fft.rfftfreq(size, DT)
    spectrum = np.fft.rfft(wavelet / growth, size)
    heard = hertz < 4.5 * HERTZ
    values = np.array([response(decay + 2j * np.pi * f) for f in hertz[heard]]).T * spectrum[heard]
    return np.fft.irfft(values, size)[..., : len(wavelet)] * growth


def _potential(s, r, speed, ndim):
    """The scalar Green's function g, and its first two derivatives in r."""
    k = s / speed
    if ndim == 2:
        g, slope = kv(0, k * r) / (2 * np.pi), -k * kv(1, k * r) / (2 * np.pi)
    else:
        g = np.exp(-k * r) / (4 * np.pi * r)
        slope = -(k + 1 / r) * g
    return g, slope, k * k * g - (ndim - 1) * slope / r


def full_space(s, offset, force, vp, vs):
    """The velocity's components and the pressure, for a unit force or, if that is None, an explosion."""
    ndim, r = len(offset), np.linalg.norm(offset)
    ray, bulk = offset / r, DENSITY * (vp**2 - (2 - 2 / ndim) * vs**2)
    p, dp, ddp = _potential(s, r, vp, ndim)
    if force is None:
        # The volume V with V'' = wavelet / density has the moment K V.
        potential = -bulk / (DENSITY * s**2) / (DENSITY * vp**2)
        return np.r_[s * potential * dp * ray, -bulk * potential * (s / vp) ** 2 * p]
    g, dg, ddg = _potential(s, r, vs, ndim)
    along = (force @ ray) * ray
    of_potentials = (ddp - ddg) * along + (dp - dg) / r * (force - along)
    motion = (g / vs**2 * force + of_potentials / s**2) / DENSITY
    return np.r_[s * motion, -bulk * dp * (force @ ray) / (DENSITY * vp**2)]


def _downgoing(s, k, vp, vs):
    """Displacements and tractions at z = 0 of P and S waves exp(i k x - nu z), each (k, component, wave)."""
    a, b, ik = np.sqrt(k**2 + (s / vp) ** 2), np.sqrt(k**2 + (s / vs) ** 2), 1j * k
    motion = np.moveaxis(np.array([[ik, b], [-a, ik]]), -1, 0)
    nu, (ux, uz) = np.stack([a, b], axis=-1), np.moveaxis(motion, 1, 0)
    divergence = ik[:, None] * ux - nu * uz
    shear = vs**2 * (ik[:, None] * uz - nu * ux)
    normal = (vp**2 - 2 * vs**2) * divergence - 2 * vs**2 * nu * uz
    return motion, DENSITY * np.stack([shear, normal], axis=1)


def _wavenumbers(vs, longest):
    """Wavenumbers whose sum repeats the source far beyond `longest`, and the weight of each."""
    step, highest = 2 * np.pi / (8 * longest), 24 * np.pi * HERTZ / vs
    k = step * (np.arange(-int(highest / step), int(highest / step)) + 0.5)
    return k, step / (2 * np.pi) * np.exp(-((1.6 * k / highest) ** 8))


def lamb(s, offset, force, vp, vs, longest, ndim=2):
    """The velocity (along, down) on a half-space, for a force on it. In 3D the force is vertical."""
    k, weights = _wavenumbers(vs, longest)
    motion, traction = _downgoing(s, k, vp, vs)
    on_surface = (motion @ np.linalg.solve(traction, -np.array(force, complex)[None, :, None]))[..., 0]
    if ndim == 2:
        return s * (weights * np.exp(1j * k * offset)) @ on_surface
    rings = weights * np.maximum(k, 0)
    return s * np.array(
        [1j * rings * j1(k * offset) @ on_surface[:, 0], rings * j0(k * offset) @ on_surface[:, 1]]
    )


def node(s, offset, height, vp, vs, longest):
    """The rock's velocity and the water's pressure on a sea floor, for an explosion `height` above it."""
    k, weights = _wavenumbers(vs, longest)
    nu = np.sqrt(k**2 + (s / 1500) ** 2)
    incident = np.exp(-nu * height) / (2 * nu)
    motion, traction = _downgoing(s, k, vp, vs)
    # The unknowns are the P, the S and the reflected wave. There is no shear, the normal stress is minus the
    # pressure, and the vertical motion is the water's.
    matrix, right = np.zeros((len(k), 3, 3), complex), np.zeros((len(k), 3), complex)
    matrix[:, :2, :2], matrix[:, 2, :2] = traction, motion[:, 1]
    matrix[:, 1, 2], right[:, 1] = 1, -incident
    matrix[:, 2, 2] = nu / (1000 * s**2)
    right[:, 2] = matrix[:, 2, 2] * incident
    waves = np.linalg.solve(matrix, right[..., None])
    fields = np.column_stack([s * (motion @ waves[:, :2])[..., 0], incident + waves[:, 2, 0]])
    return (weights * np.exp(1j * k * offset)) @ fields


def _all_components(source, force, points, wavelet):
    """A survey with a geophone along each axis, and then a hydrophone, at each point."""
    ndim = len(source)
    directions = np.tile(np.eye(ndim + 1, ndim), (len(points), 1))
    receivers = np.repeat(points, ndim + 1, axis=0)
    return pp.Survey([source], receivers, wavelet, DT, source_direction=force, receiver_direction=directions)


def full_space_errors(ndim, explosion, **options):
    """The distances of the geophones and of the hydrophones, at 12 cells a dominant S wavelength."""
    vp, vs, step = 2100.0, 1200.0, 10.0
    shape = (70, 60) if ndim == 2 else (36, 30, 34)
    force = None if explosion else np.array([0.6, 0.8] if ndim == 2 else [0.48, 0.6, 0.64])
    source = step * np.array(shape) * 0.21
    points = (
        step * np.array(shape) * np.array([[0.83, 0.77, 0.69], [0.9, 0.3, 0.41], [0.17, 0.81, 0.9]])[:, :ndim]
    )
    wavelet = pp.ricker(HERTZ, 190 if ndim == 2 else 130, DT)
    model = pp.Model(np.full(shape, vp), step, vs=vs, density=DENSITY)
    data = pp.Modeling(model, _all_components(source, force, points, wavelet), **options)()
    exact = np.array(
        [in_time(lambda s, at=at: full_space(s, at - source, force, vp, vs), wavelet) for at in points]
    )
    data = data.reshape(exact.shape)
    return distance(data[:, :-1], exact[:, :-1]), distance(data[:, -1], exact[:, -1])


def lamb_error(degrees=0.0, cells=20, ratio=3**0.5, ndim=2, wavelengths=10, **options):
    """The distance of both components, with the force and the geophone on a plane that dips by `degrees`."""
    vs, angle = 500.0, np.radians(degrees)
    wavelength = vs / HERTZ
    step, offset, turn = (
        wavelength / cells,
        wavelengths * wavelength,
        np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]),
    )
    x = step * np.arange(int((offset * np.cos(angle) + 2 * wavelength) / step))
    surface = (x - (x[-1] if degrees < 0 else 0)) * np.tan(angle)
    shape = (len(x), *(2 * cells,) * (ndim - 2), int((surface.max() * 1.5 + 2 * wavelength) / step))
    model = pp.Model(
        np.full(shape, ratio * vs), step, vs=vs, density=DENSITY, surface=surface if degrees else None
    )
    along = 1.013 * wavelength + np.array([0, offset * np.cos(angle)])
    source, receiver = np.column_stack(
        [along, *[[wavelength] * 2] * (ndim - 2), np.interp(along, x, surface)]
    )
    wavelet = pp.ricker(HERTZ, int((1.1 * wavelengths + 3) / HERTZ / DT), DT)
    survey = _all_components(source, np.eye(ndim)[-1], [receiver], wavelet)
    data = pp.Modeling(model, survey, free_surface=True, vmax=ratio * vs, **options)()[[0, ndim - 1]]
    longest = ratio * vs * len(wavelet) * DT
    exact = in_time(lambda s: turn.T @ lamb(s, offset, turn[:, 1], ratio * vs, vs, longest, ndim), wavelet)
    return distance(data, exact)


def node_errors(cells=20, vp=1800.0, vs=500.0, **options):
    """The distances of a node's horizontal, vertical and pressure traces, six S wavelengths from the shot."""
    wavelength = vs / HERTZ
    step, height, offset = wavelength / cells, 2 * wavelength, 6 * wavelength
    in_rock = np.arange(5 * cells) >= 3 * cells + np.zeros((8 * cells, 1))
    model = pp.Model(
        np.where(in_rock, vp, 1500), step, vs=vs * in_rock, density=np.where(in_rock, DENSITY, 1000)
    )
    floor, wavelet = (3 * cells - 0.5) * step, pp.ricker(HERTZ, 280, DT)
    source = np.array([1.01 * wavelength, floor - height])
    data = pp.Modeling(
        model, _all_components(source, None, [np.add(source, (offset, height))], wavelet), **options
    )()
    exact = in_time(lambda s: node(s, offset, height, vp, vs, vp * len(wavelet) * DT / 2), wavelet)
    return tuple(map(distance, data, exact))
