"""Other ways to compress the source wavefield, beside PackedSnapshots and at its balanced error.

zfp     ZFP (Lindstrom 2014) on each snapshot; this needs zfpy
probes  the coefficients of AlignedProbes(32), packed as snapshots are

Each runs the middle shot of some 2D cases. Sizes are in fields, without the monitor traces.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
from cases import Case, all_cases, relative, run_parts, table
from scipy.fft import dctn, idctn

import pylops_probe as pp
from pylops_probe.operators.born import Born
from pylops_probe.operators.modeling import engine_of

SIDE = 16  # of a tile

# Takes pictures of shape (n, nz, nx) and a tolerance. Returns them as they come back, and their bytes.
Codec = Callable[[np.ndarray, float], tuple[np.ndarray, float]]


class Trial:
    """One shot's migration, against a stored wavefield that may be altered."""

    def __init__(self, case: Case) -> None:
        self._F = case.modeling(threads=1)
        self._residual = self._F() - self._F(case.true.vp)
        born = self.stored(pp.Snapshots())
        self._field_bytes, light = 4 * born.kept[0].store.box.size, born.illumination()
        self._balance = case.mask / (light / light[case.mask].max() + 1e-3)
        self._exact = born.adjoint(self._residual) * self._balance
        packed = self.stored(pp.PackedSnapshots())
        self.packed_error, self.packed_fields = (
            self.error(packed),
            packed.kept[0].store.nbytes / self._field_bytes,
        )

    def stored(self, storage: object) -> Born:
        born = Born(engine_of(self._F), storage=storage, parameter="squared_slowness", keep="4GB")
        born.simulate()
        return born

    def error(self, born: Born) -> float:
        return relative(born.adjoint(self._residual) * self._balance, self._exact)

    def fields_at(self, error: float, born: Born, pictures: np.ndarray, codec: Codec) -> float:
        """The size at which `codec` leaves this error. `pictures` is a view of what `born` keeps."""
        original, points = pictures.copy(), []
        for tolerance in 2.0 ** np.arange(2, -12, -1):
            pictures[...], nbytes = codec(original, tolerance)
            points.append((self.error(born), nbytes / self._field_bytes))
            if points[-1][0] < error:
                break
        pictures[...] = original
        return float(np.exp(np.interp(np.log(error), *np.log(points[::-1]).T, left=np.nan, right=np.nan)))


def tiled(pictures: np.ndarray) -> np.ndarray:
    """Shape (n, tiles along z, SIDE, tiles along x, SIDE)."""
    padded = np.pad(pictures, [(0, 0), *((0, -size % SIDE) for size in pictures.shape[1:])])
    return padded.reshape(len(padded), -1, SIDE, padded.shape[2] // SIDE, SIDE)


def untiled(tiles: np.ndarray, like: np.ndarray) -> np.ndarray:
    return tiles.reshape(len(tiles), -1, tiles.shape[3] * SIDE)[:, : like.shape[1], : like.shape[2]]


def zfp_by_snapshot(pictures: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
    """ZFP as it comes, with a tolerance in proportion to each snapshot's RMS."""
    scales = np.sqrt(np.mean(np.square(pictures, dtype=float), axis=(1, 2), keepdims=True)) + 1e-20
    return _zfp(pictures, scales, tolerance)


def zfp_by_tile(pictures: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
    """ZFP with the help of our own rule for the step of each tile."""
    tiles = tiled(pictures)
    squares = np.mean(np.square(tiles, dtype=float), axis=(2, 4), keepdims=True)
    peak, whole = np.maximum.accumulate(squares), {"axis": (1, 3), "keepdims": True}
    now = squares.sum(**whole) / np.maximum(np.sum(peak > 1e-8 * peak.max(**whole), **whole), 1) + 1e-40
    steps = np.broadcast_to((np.maximum(peak, 1e-3 * now) * now) ** 0.25, tiles.shape)
    return _zfp(pictures, untiled(steps, pictures), tolerance)


def _zfp(pictures: np.ndarray, scales: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
    import zfpy

    streams = [zfpy.compress_numpy(one, tolerance=tolerance) for one in (pictures / scales).astype("float32")]
    return np.array([zfpy.decompress_numpy(stream) for stream in streams]) * scales, sum(map(len, streams))


def cosines(pictures: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
    """Our transform and codes, with one step for all of a tile's probes."""
    tiles = tiled(pictures)
    squares = np.mean(np.square(tiles, dtype=float), axis=(0, 2, 4), keepdims=True) + 1e-40
    step = tolerance * (np.maximum(squares, 1e-3 * squares.mean()) * squares.mean()) ** 0.25
    scaled = dctn(tiles, axes=(2, 4), norm="ortho") / step
    sizes = np.floor(np.abs(scaled) + 0.35)
    order = np.argsort(np.hypot(*np.indices((SIDE, SIDE))), axis=None)
    listed = sizes.swapaxes(2, 3).reshape(-1, SIDE**2)[:, order]
    tile, place = np.nonzero(listed)
    gaps = np.where(np.diff(tile, prepend=-1) > 0, place + 1, np.diff(place, prepend=0))
    bits = np.sum(2 * np.floor(np.log2([gaps, listed[tile, place]])) + 1) + len(tile) + 20 * len(set(tile))
    return untiled(idctn(np.sign(scaled) * sizes * step, axes=(2, 4), norm="ortho"), pictures), bits / 8


def some_cases(models: Path) -> list[Case]:
    return [
        case.spread(1) for case in all_cases(models) if case.name in ("Overthrust", "Marmousi-II", "Salt")
    ]


def zfp(models: Path) -> None:
    rows = []
    for case in some_cases(models):
        trial = Trial(case)
        born = trial.stored(pp.Snapshots())
        snapshots = born.kept[0].store.values[0]
        sizes = [
            trial.fields_at(trial.packed_error, born, snapshots, way)
            for way in (zfp_by_snapshot, zfp_by_tile)
        ]
        rows.append([case.name, 100 * trial.packed_error, trial.packed_fields, *sizes])
    table(["", "Balanced error (%)", "Packed", "ZFP", "ZFP with our steps"], rows)


def probes(models: Path) -> None:
    """The probes have an error of their own, so the comparison is at a fifth more than that."""
    rows = []
    for case in some_cases(models):
        trial = Trial(case)
        born = trial.stored(pp.AlignedProbes(32))
        error, coefficients = 1.2 * trial.error(born), np.moveaxis(born.kept[0].store.values[0], -1, 0)
        fields = trial.fields_at(error, born, coefficients, cosines)
        rows.append([case.name, 100 * error, fields, 100 * trial.packed_error, trial.packed_fields])
    table(["", "Packed probes: error (%)", "fields", "Packed snapshots: error (%)", "fields"], rows)


if __name__ == "__main__":
    run_parts(__doc__, zfp, probes)
