"""Public velocity models, fetched from fixed commits and checked."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

import numpy as np

from ..io._optional import require
from ..model import Model
from ._dataset import Dataset

_GITHUB = "https://raw.githubusercontent.com"
_JUDI_PAPER = "slimgroup/JUDI.jl/13e7e0830b730954f0a54b553a558faf6c56aa7a/examples/software_paper/data"
_JUDI_DATA = "slimgroup/JUDI.jl/655cc4400514fae01bbfb368ce80d96bcd5bb20b/data"
_DENISE = "daniel-koehn/DENISE-Benchmark/931131e8dc53649320a5620befe751ad32d2f7bd/Marmousi-II/start"
_FILES = {
    "overthrust_model_2D.h5": (
        _JUDI_PAPER,
        "38686af08d7100f7d4cd5fba47757a49c9d9b849aa7f72a0e0dac12e4052a6b5",
    ),
    "overthrust_model.h5": (_JUDI_DATA, "8cbb0e2a5925782d9fcfcb4420d5d709a1b2074106282655ec092e5c6fac5493"),
    "marmousi_II_marine.vp": (_DENISE, "2123cb08fe6cf81438a7b426a62b35ccc9d0699555ea99f8e1bda3400fc5831b"),
    "marmousi_II_smooth2.vp": (_DENISE, "c8330c87b83a0b89a6e727ce09cfac2b9f460ef5f61ff245705f029e7632ec1a"),
    "marmousi_II_start_1D.vp": (_DENISE, "8ec194f081e66ef9e1cd37e1f1a380f5f54a7357349baf520472a3828753af51"),
}


def overthrust(
    *,
    small: bool = False,
    mirror: str | os.PathLike[str] | None = None,
    cache: str | os.PathLike[str] | None = None,
) -> Dataset:
    """Fetch a slice of the SEG/EAGE Overthrust model, with a smooth start.

    Parameters
    ----------
    small : bool, optional
        Give the (401, 121) cut instead of the (801, 207) slice. Both have 25 m cells.
    mirror : path or URL, optional
        Where the files are, instead of their public source. A local folder is searched two levels deep
        and nothing is downloaded.
    cache : path, optional
        Folder for downloads. The default is the user's cache folder.

    Returns
    -------
    Dataset
    """
    h5py = require("h5py", "The Overthrust model")
    with h5py.File(
        _fetch("overthrust_model.h5" if small else "overthrust_model_2D.h5", mirror, cache)
    ) as file:
        true, start = (
            Model((1000 / np.sqrt(file[k][()].T, dtype="f8")).astype("f4"), 25.0) for k in ("m", "m0")
        )
    credit = (
        "SEG/EAGE Overthrust model, copyright SEG and EAGE: Aminzadeh, Burkhard, Kunz, Nicoletis and Rocca "
        "(1995), doi 10.1190/1.1437102. Slice and start model from JUDI.jl."
    )
    return Dataset(true=true, start=start, water_rows=20, credit=credit)


def marmousi(
    *,
    start: str = "smooth",
    mirror: str | os.PathLike[str] | None = None,
    cache: str | os.PathLike[str] | None = None,
) -> Dataset:
    """Fetch the Marmousi-II model: (500, 174) cells of 20 m.

    Parameters
    ----------
    start : {"smooth", "1d"}, optional
        The start model: smoothed, or varying with depth only.
    mirror : path or URL, optional
        Where the files are, instead of their public source. A local folder is searched two levels deep
        and nothing is downloaded.
    cache : path, optional
        Folder for downloads. The default is the user's cache folder.

    Returns
    -------
    Dataset
    """
    starts = {"smooth": "marmousi_II_smooth2.vp", "1d": "marmousi_II_start_1D.vp"}
    if start not in starts:
        raise ValueError(f"start must be 'smooth' or '1d', got {start!r}.")
    true, first = (
        Model(np.fromfile(_fetch(name, mirror, cache), "<f4").reshape(500, 174), 20.0)
        for name in ("marmousi_II_marine.vp", starts[start])
    )
    credit = (
        "Marmousi-II model, copyright Allied Geophysics Laboratory, University of Houston: Martin, Wiley and "
        "Marfurt (2006). Grid and start models from Daniel Köhn's DENISE-Benchmark."
    )
    return Dataset(true=true, start=first, water_rows=22, credit=credit)


def _fetch(name: str, mirror: str | os.PathLike[str] | None, cache: str | os.PathLike[str] | None) -> Path:
    place, checksum = _FILES[name]
    if mirror is not None and "://" not in str(mirror):
        return _find(Path(mirror).expanduser(), name, checksum)
    pooch = require("pooch", "Downloading a public model")
    url = f"{_GITHUB}/{place}/{name}" if mirror is None else f"{str(mirror).rstrip('/')}/{name}"
    folder = pooch.os_cache("pylops_probe") if cache is None else cache
    try:
        return Path(pooch.retrieve(url, f"sha256:{checksum}", fname=name, path=folder))
    except OSError as error:
        raise OSError(
            f"Could not fetch {url} into {folder} ({error}). "
            "Download it by other means, and give its folder as mirror=."
        ) from error


def _find(folder: Path, name: str, checksum: str) -> Path:
    path = next((path for depth in range(3) for path in sorted(folder.glob("*/" * depth + name))), None)
    if path is None:
        raise FileNotFoundError(
            f"{name} is not in {folder}. Put it there, or leave out mirror= to download it."
        )
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() != checksum:
            raise ValueError(f"{path} is not the published file: its SHA256 checksum differs. Copy it again.")
    return path
