"""What ``rtm`` and ``lsrtm`` share: their outputs."""

from __future__ import annotations

import warnings
from pathlib import Path

from .._checks import Array
from .._files import save_array
from ..io import write_image
from ..io._write import GRID_SUFFIXES, SEGY_SUFFIXES
from ..model import Model
from . import outputs
from .jobfile import JobFile


def claim(job: JobFile, command: str, overwrite: bool) -> dict[str, Path]:
    """Check the paths of the image and its picture. Offset gathers have an axis too many for SEG-Y."""
    formats = (".npy",) if "offsets" in job.get(command) else GRID_SUFFIXES
    gathers = {"gathers": SEGY_SUFFIXES} if command == "rtm" and "angle_gathers" in job else {}
    return outputs.claim(job, command, {"file": formats, "picture": outputs.PICTURES} | gathers, overwrite)


def write(path: Path, image: Array, model: Model, overwrite: bool) -> None:
    """Write an image or offset gathers."""
    if not image.any():
        warnings.warn("The image is zero everywhere. Check the data, the mutes and the filter.", stacklevel=2)
    if image.shape == model.shape:
        write_image(path, image, model, overwrite=overwrite)
    else:
        save_array(path, image)
    print(f"Wrote {path}")
