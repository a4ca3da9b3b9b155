"""The evidence of many shots together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._checks import Array
from ...fitting.data_operator import PerShot
from ...operators.modeling import Modeling, engine_of
from ...shots.observed import Observed
from ...survey import LazyData, Survey, distances, sources_of
from .. import noise
from .traces import Energies, Examination, Scaling, ShotEvidence


@dataclass(frozen=True)
class Evidence:
    """What the traces of some shots say of one model. `frequency` is the data's dominant one, in Hz."""

    survey: Survey
    by_shot: Mapping[int, ShotEvidence]
    frequency: float

    def of(self, shots: Sequence[int]) -> Evidence:
        """Return the evidence of these shots alone."""
        return Evidence(self.survey, {shot: self.by_shot[shot] for shot in shots}, self.frequency)

    @cached_property
    def traces(self) -> Array:
        """A record of `TRACE` for each trace, shot after shot."""
        return np.concatenate([shot.traces for shot in self.by_shot.values()])

    @property
    def offsets(self) -> Array:
        return np.concatenate([distances(self.survey, shot) for shot in self.by_shot])

    @property
    def whole(self) -> Energies:
        return Energies(*np.sum([shot.whole for shot in self.by_shot.values()], axis=0).tolist())

    @property
    def indirect(self) -> Energies:
        return Energies(*np.sum([shot.indirect for shot in self.by_shot.values()], axis=0).tolist())

    @property
    def spectra(self) -> noise.Spectra:
        return noise.Spectra(*np.mean([shot.spectra for shot in self.by_shot.values()], axis=0))

    @property
    def windows_off(self) -> float:
        """The share of the windows in which the model is out of phase."""
        return share_off(self.traces)

    @property
    def correlation(self) -> float:
        """The mean correlation of a modelled trace with its observed one."""
        live = self.traces["live"]
        return float(self.traces["correlation"][live].mean(dtype=float)) if live.any() else 0.0


def share_off(traces: Array) -> float:
    return float(traces["off"].sum(dtype=float) / max(traces["windows"].sum(dtype=float), 1))


def examine(
    F: Modeling,
    data: Array | LazyData,
    shots: Sequence[int],
    vp: Array | None,
    weights: PerShot | None,
    scaling: Scaling,
    frequency: float,
) -> Evidence:
    """Model each of the shots once, on F's executor, and compare it with the data."""
    engine, model = engine_of(F), F.model
    medium, observed = engine.medium(vp), Observed(F.survey, data)
    engine.check_modelling_fits(medium, shots)
    sources = np.array([sources_of(F.survey, shot)[0] for shot in shots])
    cells = np.rint((sources - model.origin) / model.spacing).astype(int).clip(0, np.subtract(model.shape, 1))
    velocities = medium.properties["vp"][tuple(cells.T)].tolist()
    work = Examination(medium, observed, weights, scaling, frequency)
    found = engine.map(medium, shots, work, observed.tasks(shots), velocities)
    return Evidence(F.survey, dict(zip(shots, found, strict=True)), frequency)
