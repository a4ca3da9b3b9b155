"""Bringing a survey into a model's coordinates, by way of the map."""

from __future__ import annotations

import copy
import warnings
from typing import TypeVar

import numpy as np

from .._checks import Array
from .._coordinates import EAST, Line, from_map, is_oblique, on_map, show_line, turned
from ..model import Model
from ..survey import Survey, altered, distances, turning

# A move below this share of a cell is the rounding of a line's points; it must not unsettle a saved run.
_ROUNDING = 0.002

Placed = TypeVar("Placed", Model, Survey)


def share_frame(model: Model, survey: Survey) -> tuple[Model, Survey]:
    """Return both with the same `line`. One that has none is taken to be in the other's coordinates."""
    ndim = survey.sources.shape[-1]
    alike = ndim == model.ndim
    if model.line is None and (alike or ndim == 3):
        return (_on(model, survey.line) if alike and survey.line != EAST else model), survey
    if (alike and survey.line == model.line) or (survey.line is None and ndim == 2):
        return model, _on(survey, model.line) if alike else survey

    line = model.line or EAST
    spreads = {id(spread): spread for spread in survey.receivers}
    fired = survey.sources.reshape(-1, ndim)
    own = np.vstack([fired, *spreads.values()])
    mapped = on_map(own, survey.line)
    moved = np.c_[from_map(mapped[:, :2], line), own[:, -1]]
    away, placed = np.abs(moved[:, 1]), moved if model.ndim == 3 else moved[:, ::2]
    fits = alike and not _beyond(model, own[:, :-1]).any()
    if survey.line is None and fits:
        return model, _on(survey, model.line)
    if (gap := _beyond(model, moved[:, :2]).min()) > np.ptp(model.extent[:-1], axis=1).max():
        corner = on_map(np.array([model.origin]), line)[0]
        apart = (
            f"On the map the survey is {gap:.6g} m from the model: the first source is at "
            f"({mapped[0, 0]:.10g}, {mapped[0, 1]:.10g}), and the first cell at ({corner[0]:.10g}, "
            f"{corner[1]:.10g})."
        )
        if not fits or (is_oblique(line) and is_oblique(survey.line or EAST)):
            raise ValueError(
                f"{apart} That is outside the model. Check that both have one projection and unit, or place "
                "the model with origin=."
            )
        warnings.warn(
            f"{apart} The survey's own coordinates are taken as the model's. Give the model's origin= to "
            "confirm that.",
            stacklevel=3,
        )
        return model, _on(survey, model.line)
    reach = distances(survey, 0).max()
    if model.ndim == 2 and away.max() > max(model.spacing[0] / 2, 0.01 * reach):
        warnings.warn(
            f"Points up to {away.max():.4g} m off the model's line are projected on it. To confirm that, "
            f"read the shots with line={show_line(line)} and accept='projection'.",
            stacklevel=3,
        )
    if alike and np.abs(placed - own).max() < _ROUNDING * min(model.spacing):
        return model, _on(survey, model.line)
    sources, *parts = np.split(placed, np.cumsum([len(fired), *map(len, spreads.values())])[:-1])
    new = dict(zip(spreads, parts, strict=True))
    receivers = parts[0] if len(parts) == 1 else [new[id(spread)] for spread in survey.receivers]
    directions = {}
    for name in ("source_direction", "receiver_direction"):
        if (vectors := getattr(survey, name)) is None:
            continue
        if name in turning(survey):
            directions[name] = turned(vectors, survey.line or EAST, line, model.ndim)
        elif not alike:  # those that the user gave are along the model's axes already
            directions[name] = vectors[..., ::2] if ndim > model.ndim else np.insert(vectors, 1, 0, -1)
    sources = sources.reshape(*survey.sources.shape[:-1], -1)
    return model, altered(survey, sources=sources, receivers=receivers, line=model.line, **directions)


def _beyond(model: Model, lateral: Array) -> Array:
    """How far each point lies beside the model. A 2D model is at y = 0."""
    low, high = np.transpose([*model.extent[:-1], (0, 0)][: lateral.shape[1]])
    return np.linalg.norm(lateral - np.clip(lateral, low, high), axis=1)


def _on(thing: Placed, line: Line | None) -> Placed:
    """The same model or survey on a line, without a copy of its arrays."""
    if thing.line != line:
        thing = copy.copy(thing)
        object.__setattr__(thing, "line", line)
    return thing
