"""The inputs of a saved run, as the release that began it read them; see `_releases`."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ..._checks import Array
from ..._releases import origin_of, reading_as, reading_release
from ...operators.modeling import Modeling
from ...survey import LazyData, Survey
from .archive import release_of


def _same_traces(a: Array | LazyData, b: Array | LazyData, survey: Survey) -> bool:
    if tuple(a.shape) != tuple(b.shape):
        return False
    return all(np.array_equal(a[rows], b[rows]) for rows in map(survey.rows, range(survey.nshots)))


def as_read_then(F: Modeling, data: Array | LazyData, path: Path) -> tuple[Modeling, Array | LazyData]:
    """Read the files behind `F` and `data` again, if an earlier release began the run at `path`.

    The data are replaced only if they are still exactly what their file holds.
    """
    origin = origin_of(F)
    if origin is None or (release := release_of(path)) == reading_release():
        return F, data
    with warnings.catch_warnings(action="ignore"):  # the user has seen them
        unchanged = origin.traces is not None and _same_traces(origin.traces(), data, F.survey)
        with reading_as(release):
            return origin.remake(), origin.traces() if origin.traces and unchanged else data
