"""The Laplacian that turns a correlation of pressures into the inverse-scattering image."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, sparse
from scipy.ndimage import minimum_filter

from .._checks import Array
from .._grids import along
from ..grid.resample import roll_off
from ..physics import stencil

_RATIO = 1.3  # between the speeds of two filters


class Laplacian:
    """It leaves out the wavenumbers that waves up to `band` Hz cannot make at each cell's `speed`.

    The filters are smooth, so that a bright source does not ring into dark cells. Probing leaves a little
    noise from cell to cell, which in fast rock it would raise a hundredfold.
    """

    def __init__(self, speed: Array, spacing: Sequence[float], band: float) -> None:
        self._slowest, self._spacing, self._band = float(speed.min()), spacing, band
        reach = [math.ceil(float(speed.max()) / band / step / 2) for step in spacing]  # of the widest filter
        levels = (np.log(speed / self._slowest) / math.log(_RATIO)).astype(np.uint8)
        self._levels = minimum_filter(levels, [2 * (cells // 2) + 1 for cells in reach])
        self._extensions = [
            _extension(n, min(4 + 3 * cells, n - 1)) for n, cells in zip(speed.shape, reach, strict=True)
        ]
        self._shape = [matrix.shape[0] for matrix in self._extensions]
        self._model = tuple(map(slice, speed.shape))

    def _filters(self, dtype: np.dtype[np.generic]) -> Iterator[tuple[Array, Array]]:
        """Yield the cells of each range of speeds, and the spectral factor of their filtered Laplacian."""
        turns = [*map(fft.fftfreq, self._shape[:-1]), fft.rfftfreq(self._shape[-1])]
        weights = stencil.weights(8)
        squares = (
            (np.cos(2 * np.pi * np.outer(along_axis, np.arange(-4, 5))) @ weights / step**2).astype(dtype)
            for along_axis, step in zip(turns, self._spacing, strict=True)
        )
        symbol = functools.reduce(np.add.outer, squares)
        # A product of two waves has up to twice their wavenumber.
        excess = (symbol * (self._slowest / (4 * np.pi * self._band)) ** 2) ** 2
        excess *= -excess
        for level in range(self._levels.max() + 1):
            if (cells := self._levels == level).any():
                yield cells, symbol * np.exp(np.maximum(excess * _RATIO ** (8 * level), -50))

    def forward(self, image: Array) -> Array:
        result = np.empty_like(image)
        for axis, matrix in enumerate(self._extensions):
            image = along(matrix, image, axis)
        spectrum = fft.rfftn(image)
        del image
        for cells, gain in self._filters(result.dtype):
            np.copyto(
                result, fft.irfftn(spectrum * gain, self._shape, overwrite_x=True)[self._model], where=cells
            )
        return result

    def transpose(self, image: Array) -> Array:
        spectra = (fft.rfftn(image * cells, self._shape) * gain for cells, gain in self._filters(image.dtype))
        image = fft.irfftn(functools.reduce(np.add, spectra), self._shape)
        for axis, matrix in enumerate(self._extensions):
            image = along(matrix.T, image, axis)
        return image


def _extension(count: int, pad: int) -> sparse.csr_array:
    """Continue an axis in a straight line beyond both ends, fading over `pad` cells, and wrap it round."""
    cells = np.arange(-pad, count + pad)
    edge, size = cells.clip(0, count - 1), fft.next_fast_len(count + 2 * pad, real=True)
    fade = roll_off(np.abs(cells - edge), min(4, pad - 1), pad + 1)
    # Twice the edge's value less the mirrored one; inside, both are the cell's own.
    entries = np.r_[2 * fade, -fade], (np.tile(cells % size, 2), np.r_[edge, 2 * edge - cells])
    return sparse.csr_array(entries, (size, count))
