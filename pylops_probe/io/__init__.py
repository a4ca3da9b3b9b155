"""Shot records, velocity models and images, in and out of files."""

from ._models import read_image, read_model
from ._read_shots import read_shots
from ._shots import Shots
from ._write import write_image, write_model, write_shots

__all__ = ["Shots", "read_image", "read_model", "read_shots", "write_image", "write_model", "write_shots"]
