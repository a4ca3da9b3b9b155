from ._grids.grid_reader import read_image, read_model
from ._grids.property_reader import read_property
from ._picks import read_picks, write_picks
from ._records.shot_reader import read_shots
from ._records.shots import Shots
from ._write import write_image, write_model, write_shots

__all__ = [
    "Shots",
    "read_image",
    "read_model",
    "read_picks",
    "read_property",
    "read_shots",
    "write_image",
    "write_model",
    "write_picks",
    "write_shots",
]
