"""Exact waves for each physics, and a way to model them. `benchmarks/physics.py` reports the distances."""

import numpy as np
from scipy.special import hankel2

import pylops_probe as pp

SPEED, STEP, HERTZ, DT = 2000.0, 10.0, 12.0, 0.004
OPTIONS = {}  # of every `Modeling`; tests of coarse grids change this and HERTZ


def green(offsets, wavelet, slowness=lambda omega: 1 / SPEED, direction=None):
    """The wave at `offsets` from a source, or its derivative along a direction."""
    size, r = 16 * len(wavelet), np.linalg.norm(offsets, axis=1)[:, None]
    omega = 2 * np.pi * np.maximum(np.fft.rfftfreq(size, DT), 1e-9)
    k, flat = omega * slowness(omega), np.shape(offsets)[1] == 2
    spectrum = -0.25j * hankel2(0, k * r) if flat else np.exp(-1j * k * r) / (4 * np.pi * r)
    if direction is not None:
        outward = 0.25j * k * hankel2(1, k * r) if flat else -(1j * k + 1 / r) * spectrum
        spectrum = outward * np.dot(offsets, direction)[:, None] / r
    return np.fft.irfft(spectrum * np.fft.rfft(wavelet, size), size)[:, : len(wavelet)]


def integral(traces):
    size = 8 * traces.shape[-1]
    omega = 2 * np.pi * np.maximum(np.fft.rfftfreq(size, DT), 1e-9)
    result = np.fft.irfft(np.fft.rfft(traces, size) * (omega > 1e-6) / (1j * omega), size)[
        ..., : traces.shape[-1]
    ]
    return result - result[..., :1]


class Stage:
    """A uniform model, with a source in its upper left and receivers on an arc to the right."""

    def __init__(self, ndim):
        self.ndim, self.shape = ndim, (130, 110) if ndim == 2 else (62, 30, 56)
        self.size = 1.0 if ndim == 2 else 0.45
        self.wavelet = pp.ricker(HERTZ, 200 if ndim == 2 else 110, DT)
        self.source = self.place([(403.0, 467.0)])[0]
        angles = np.radians([0, 20, 45, 70, 90])
        self.arc = self.place(np.c_[403 + 500 * np.cos(angles), 467 + 500 * np.sin(angles)], 33.0)

    def place(self, points, aside=0.0):
        points = self.size * np.array(points)
        return points if self.ndim == 2 else np.insert(points, 1, 131 + aside, axis=1)

    def modelled(self, receivers, properties, survey=None, source=None, **options):
        model = pp.Model(np.full(self.shape, SPEED, "f4"), STEP, **properties)
        source = self.source if source is None else source
        return pp.Modeling(
            model, pp.Survey([source], receivers, self.wavelet, DT, **survey or {}), **OPTIONS | options
        )()

    def plane(self, degrees):
        """A surface that dips along x, its normal, and the mirror image of a point."""
        dip, x = np.radians(degrees), STEP * np.arange(self.shape[0])
        normal, top = np.array([-np.sin(dip), *[0] * (self.ndim - 2), np.cos(dip)]), 23.0
        surface = np.broadcast_to(top + np.tan(dip) * x, self.shape[-2::-1]).T
        return surface, normal, lambda p: p - 2 * (p @ normal - top * np.cos(dip))[..., None] * normal


def density_step(ndim):
    """The echo of a 2:1 step at one speed, which is an image source of a third."""
    stage = Stage(ndim)
    row = stage.shape[-1] * 2 // 3
    receivers, image = stage.place([(x, 400.0) for x in (300, 500, 700)], 33.0), stage.source.copy()
    image[-1] = 2 * (row - 0.5) * STEP - image[-1]
    density = np.broadcast_to(np.where(np.arange(stage.shape[-1]) < row, 1200.0, 2400.0), stage.shape)
    both, direct = (stage.modelled(receivers, {"density": rho}) for rho in (density, 1200.0))
    return both - direct, green(receivers - image, stage.wavelet) / 3


def uniform_density(ndim):
    stage = Stage(ndim)
    return stage.modelled(stage.arc, {"density": 2300.0}), green(stage.arc - stage.source, stage.wavelet)


def constant_q(ndim, q=30.0, reference=None):
    stage, power = Stage(ndim), np.arctan(1 / q) / np.pi

    def modulus(omega):
        return np.cos(np.pi * power / 2) ** 2 * (1j * omega / (2 * np.pi * (reference or HERTZ))) ** (
            2 * power
        )

    exact = green(stage.arc - stage.source, stage.wavelet, lambda omega: modulus(omega) ** -0.5 / SPEED)
    return stage.modelled(stage.arc, {"q": q}, q_frequency=reference), exact


def ellipse(ndim, tilt=0.6, epsilon=0.2):
    """Distances across the axis shrink by s. The pressure is (1 + s) / 2 of the stress along it."""
    stage, s, azimuth = Stage(ndim), np.sqrt(1 + 2 * epsilon), 0.5 * (ndim == 3)
    axis = np.array([np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)])[
        :: 4 - ndim
    ]
    offsets = stage.arc - stage.source
    along = np.outer(offsets @ axis, axis)
    exact = green(along + (offsets - along) / s, stage.wavelet) * ((1 + s) / 2) ** 2 / s ** (ndim - 1)
    properties = {"epsilon": epsilon, "delta": epsilon, "tilt": tilt, "azimuth": azimuth}
    return stage.modelled(stage.arc, properties), exact


def dipping_surface(ndim, degrees=20.0, depth=None, **properties):
    """With receivers deep, or `depth` m under the ground."""
    stage = Stage(ndim)
    surface, normal, mirror = stage.plane(degrees)
    receivers = stage.place([(x, 700.0) for x in (200, 500, 800)], 33.0)
    if depth is not None:
        receivers = (receivers + mirror(receivers)) / 2 + depth * normal
    exact = green(receivers - stage.source, stage.wavelet) - green(
        receivers - mirror(stage.source), stage.wavelet
    )
    return stage.modelled(receivers, {"surface": surface, **properties}, free_surface=True), exact


def geophones(ndim, degrees=None, **properties):
    """In a whole space, or on a dipping ground."""
    stage, direction = Stage(ndim), np.array([0.6, 0.0, 0.8])[:: 4 - ndim]
    receivers, sources = stage.arc, [(1, stage.source)]
    if degrees is not None:
        properties["surface"], _, mirror = stage.plane(degrees)
        receivers = stage.place([(x, 500.0) for x in (250, 437, 611, 800)], 33.0)
        receivers, sources = (receivers + mirror(receivers)) / 2, [*sources, (-1, mirror(stage.source))]
    slope = sum(sign * green(receivers - at, stage.wavelet, direction=direction) for sign, at in sources)
    survey = {"receiver_direction": direction}
    modelled = stage.modelled(receivers, properties, survey, free_surface=degrees is not None)
    return modelled, -integral(slope) / properties.get("density", 1000.0)


def force(ndim, **properties):
    """Its pressure is minus the derivative of an explosion's."""
    stage, direction = Stage(ndim), np.array([0.6, 0.0, 0.8])[:: 4 - ndim]
    exact = -green(stage.arc - stage.source, stage.wavelet, direction=direction)
    return stage.modelled(stage.arc, properties, {"source_direction": direction}), exact


def worst(modelled, exact):
    """The largest relative L2 error of a trace."""
    return float(np.max(np.linalg.norm(modelled - exact, axis=1) / np.linalg.norm(exact, axis=1)))
