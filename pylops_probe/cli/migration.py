"""What ``rtm`` and ``lsrtm`` share: their outputs."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from .._checks import Array
from .._files import atomic_path
from ..io import write_image
from ..model import Model
from . import outputs
from .jobfile import JobFile


def claim(job: JobFile, command: str, overwrite: bool) -> dict[str, Path]:
    """Check the paths of the image and its picture. Offset gathers have an axis too many for SEG-Y."""
    formats = (".npy",) if "offsets" in job.get(command) else outputs.GRIDS
    return outputs.claim(job, command, {"file": formats, "picture": outputs.PICTURES}, overwrite)


def write(path: Path, image: Array, model: Model, overwrite: bool) -> None:
    """Write an image or offset gathers."""
    if not image.any():
        warnings.warn("The image is zero everywhere. Check the data, the mutes and the filter.", stacklevel=2)
    if image.shape == model.shape:
        write_image(path, image, model, overwrite=overwrite)
    else:
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            np.save(file, image)
    print(f"Wrote {path}")
