"""Keeping out the false shear wave of acoustic anisotropy.

Where ε > δ the equation of `anisotropy` carries, beside the P wave, a slow wave that real rock does not have.
It starts wherever something is sharper than its own wavelength, which is under a quarter of the P wave's.
Elliptic rock, in which ε = δ, cannot carry it. So δ is raised smoothly to ε in four kinds of place:

- before the PML, which is stable only in elliptic rock whose axes are the grid's;
- under a free surface;
- around a source in anelliptic rock, if a receiver lies in such rock too. The wave cannot enter water, so a
  marine shot or an ocean-bottom node needs nothing, and then reciprocity is exact;
- under the sea floor of tilted rock, which turns P waves into it, if there are geophones or forces.
  Hydrophones hardly feel it.

That makes P waves a little faster there, so each place is as small as it can be.
"""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike

from .._checks import Array, user_level
from ..grid.box import Box
from ..kernels.equation import Window
from ..rock.properties import Properties

_LEAST_ANELLIPTICITY = 1e-3  # ε - δ, below which a station counts as being in elliptic rock
# Rock is wholly elliptic up to the first of each pair, and untouched beyond the second.
_AROUND_SOURCES = (0.15, 0.7)  # in the P wave's dominant wavelengths
_FEWEST_CELLS_AROUND_SOURCES = (1.0, 5.0)
_UNDER_SURFACE = (0.2, 0.8)  # in those wavelengths too
_FEWEST_CELLS_UNDER_SURFACE = (2.0, 8.0)
_UNDER_SEA_FLOOR = 0.35  # in wavelengths, at the velocity of a soft sediment
_SEDIMENT_VELOCITY = 2000.0  # m/s
# A source's wavelength is rounded to a power of this, so that the velocity's gradient need not include it.
_WAVELENGTH_RATIO = 1.26
# The undamped cells before the PML. Geophones need a longer taper, up to a limit in 2D and 3D.
_BUFFER, _LONGEST_BUFFER = 8, {2: 64, 3: 20}
_BUFFER_WAVELENGTHS = {"upright": 0.75, "tilted": 1.5}  # by the rock's axis of symmetry
# From one cell to the next: the changes of log vp, log density, ε, δ and the tilt that count as sharp.
_SHARP = {"vp": 0.05, "density": 0.05, "epsilon": 0.03, "delta": 0.03, "tilt": 0.15}


def taper(distance: Array, ends: tuple[float, float]) -> Array:
    """Return a smooth rise from zero at the first of `ends` to one at the second."""
    start, stop = ends
    return np.sin(np.pi / 2 * np.clip((distance - start) / (stop - start), 0, 1)) ** 2


def taper_before_pml(window: Window, dtype: DTypeLike) -> Array:
    """Return one in the model, falling to zero across the buffer."""
    tapers = []
    for cells, lo, hi in zip(window.box.indices, *window.mesh.interior, strict=True):
        beyond_model = np.maximum(lo - cells, cells - hi + 1)
        tapers.append(1 - taper(beyond_model, (0, window.mesh.buffer)).astype(dtype))
    return functools.reduce(np.multiply, np.ix_(*tapers))


def is_anelliptic(properties: Properties) -> Array:
    return properties["epsilon"] - properties["delta"] > _LEAST_ANELLIPTICITY


def buffer_cells(properties: Properties, spacing: tuple[float, ...], frequency: float, directed: bool) -> int:
    """Return the number of undamped cells before the PML. `directed` is True with geophones or forces."""
    if not directed:
        return _BUFFER
    wavelengths = _BUFFER_WAVELENGTHS["tilted" if "tilt" in properties else "upright"]
    cells = wavelengths * _SEDIMENT_VELOCITY / frequency / max(spacing)
    return min(max(_BUFFER, 4 * math.ceil(cells / 4)), _LONGEST_BUFFER[len(spacing)])


@dataclass(frozen=True)
class EllipticZones:
    """Where rock is made elliptic.

    It only sets coefficients, so all instances are equal and share one kernel.

    Attributes
    ----------
    frequency : float
        The wavelet's dominant one, in Hz.
    water_rows : numpy.ndarray or None
        If the sea floor needs a zone: the number of cells of water in each column, in the user's order.
    """

    frequency: float = field(compare=False, repr=False)
    water_rows: Array | None = field(compare=False, repr=False)

    def kept_fraction(self, window: Window, dtype: DTypeLike) -> Array:
        """Return the fraction of its anellipticity that each cell keeps."""
        fraction, spacing = taper_before_pml(window, dtype), window.mesh.spacing
        sources = window.sources
        cleared = is_anelliptic(sources.properties) & is_anelliptic(window.receivers.properties).any()
        wavelengths = [self._wavelength(vp) for vp in sources.properties["vp"][cleared]]
        for position, wavelength in zip(sources.positions[cleared], wavelengths, strict=True):
            _clear_around_source(fraction, window, position, wavelength)
        if window.topography:
            # At sea no source is cleared, and the zone stays thin, so that it does not reach the rock.
            ends = _zone(_UNDER_SURFACE, min(wavelengths, default=0), _FEWEST_CELLS_UNDER_SURFACE, spacing)
            fraction *= taper(window.topography.on(window.box) * min(spacing), ends)
        if self.water_rows is not None:
            fraction *= self._taper_under_sea_floor(window, self.water_rows)
        return fraction

    def _wavelength(self, vp: float) -> float:
        return _WAVELENGTH_RATIO ** round(math.log(vp / self.frequency, _WAVELENGTH_RATIO))

    def _taper_under_sea_floor(self, window: Window, water_rows: Array) -> Array:
        rows, *lateral = np.ix_(*window.box.within(window.mesh.interior).indices)
        columns = tuple(
            index.clip(0, count - 1) for index, count in zip(lateral, water_rows.T.shape, strict=True)
        )
        floor, dz = water_rows.T[columns], window.mesh.spacing[0]
        thickness = max(_UNDER_SEA_FLOOR * _SEDIMENT_VELOCITY / self.frequency, 3 * dz)
        return np.where(floor > 0, taper((rows - floor) * dz, (0, thickness)), 1)


def _zone(
    wavelengths: tuple[float, float], wavelength: float, cells: tuple[float, float], spacing: Sequence[float]
) -> tuple[float, float]:
    """Return a zone's two ends in m: so many `wavelengths`, but at least so many `cells`."""
    inner, outer = np.maximum(np.multiply(wavelengths, wavelength), np.multiply(cells, max(spacing)))
    return inner, outer


def _clear_around_source(fraction: Array, window: Window, position: Array, wavelength: float) -> None:
    spacing = window.mesh.spacing
    inner, outer = _zone(_AROUND_SOURCES, wavelength, _FEWEST_CELLS_AROUND_SOURCES, spacing)
    cell, reach = position.astype(int), np.ceil(np.divide(outer, spacing)).astype(int) + 1
    near = Box(tuple(cell - reach), tuple(cell + reach + 1)) & window.box
    offsets = np.ix_(*((at - x) * step for at, x, step in zip(near.indices, position, spacing, strict=True)))
    distance = np.sqrt(sum(offset**2 for offset in offsets))
    around = fraction[near.within(window.box).slices]
    np.minimum(around, taper(distance, (inner, outer)), out=around)


def _has_sharp_contrasts(properties: Properties) -> bool:
    """Return whether a property jumps between any two cells that are both anelliptic."""
    anelliptic = is_anelliptic(properties)
    for name, limit in _SHARP.items():
        if name not in properties or not any(properties[name].strides):
            continue
        values = np.log(properties[name]) if name in ("vp", "density") else properties[name]
        for axis in range(values.ndim):
            lines, inside = np.moveaxis(values, axis, 0), np.moveaxis(anelliptic, axis, 0)
            if (np.abs(lines[1:] - lines[:-1]) > limit)[inside[1:] & inside[:-1]].any():
                return True
    return False


def warn_of_limits(
    properties: Properties,
    at_sources: Properties,
    at_receivers: Properties,
    geophones: Array,
    reciprocal: bool,
) -> None:
    """Warn of what no elliptic zone can mend. `geophones` is True for those among the receivers."""
    receivers_in_rock = is_anelliptic(at_receivers)
    if reciprocal and receivers_in_rock.any() and is_anelliptic(at_sources).any():
        warnings.warn(
            "Sources and receivers both lie in rock with epsilon > delta, which is made elliptic around each "
            "source so that no false shear wave starts. Reciprocity then holds only to within about 10 %. "
            "For exact traces, read the shots without reciprocal.",
            stacklevel=user_level(),
        )
    if "tilt" in properties and (receivers_in_rock & geophones).any() and _has_sharp_contrasts(properties):
        warnings.warn(
            "Geophones lie in tilted rock with epsilon > delta. Its sharp contrasts turn P waves into a "
            "slow, false shear wave, which can be as strong as they are. Smooth the model over a few cells, "
            "set delta equal to epsilon around the geophones, or mute the late arrivals.",
            stacklevel=user_level(),
        )
