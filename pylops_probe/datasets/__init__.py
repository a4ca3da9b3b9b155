"""Velocity models to try things on: two generated, two public."""

from ._dataset import Dataset
from ._generated import faulted, salt
from ._public import marmousi, overthrust

__all__ = ["Dataset", "faulted", "marmousi", "overthrust", "salt"]
