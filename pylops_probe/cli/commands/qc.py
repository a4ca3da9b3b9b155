"""``pylops-probe qc``."""

from __future__ import annotations

import json
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._checks import Array, Keywords
from ..._files import atomic_path
from ...fitting.data_operator import split_operator
from ...fitting.filters import DirectWaveMute
from ...gathers import AngleGathers
from ...inversion import noise
from ...inversion.angle_gathers import angle_gathers
from ...inversion.comparison import Comparison, a_few
from ...inversion.evidence.assess import case_of
from ...inversion.evidence.checks import judge
from ...inversion.first_arrivals import windowed
from ...inversion.held_picks import PicksFit
from ...inversion.unknown import default_unknowns
from ...io import read_image, read_model
from ...model import Model, other_arrays
from ...operators.arguments import check_shots
from ...operators.modeling import quietly_replaced
from ...rock.properties import OPTIONAL_ROCK
from ...survey import Survey, sources_of
from .. import jobfile, options, outputs, pictures, qc_page
from ..executors import executor
from ..jobfile import JobFile
from ..messages import Failed
from ..problem import Problem, problem
from ..qc_page import Look

_PLACES = 8  # of angle gathers, unless the job names them


def run(arguments: Namespace) -> None:
    job = jobfile.load(arguments.job)
    picture = Path(arguments.picture or outputs.default_path(job, "qc", ".png")).expanduser()
    figures = picture.with_suffix(".json")
    # Like a plan, the page is made again after each run, and is no result.
    replaces = arguments.overwrite or pictures.drawn_by(picture, "qc")
    outputs.check_writable(picture, outputs.PICTURES, replaces)
    outputs.check_writable(figures, (".json",), replaces)
    with executor(arguments.workers, arguments.scheduler) as pool:
        task = problem(job, executor=pool)
        keywords, start = options.inversion(job, task.F, task.data, task.shots), task.F.model
        places = options.gather_places(job, start)
        if "at" not in job.get("angle_gathers"):
            places["at"] = _among_midpoints(task.F.survey)
        result, of_picks = _result(job, arguments.model, start), None
        keywords["normalise"] = keywords.get("loss") == "normalized" or "picks" in keywords
        if "picks" in keywords:  # judge what the inversion fits
            shots = check_shots(keywords.get("shots"), task.F.survey)
            fitted = windowed(task.F, task.observed, keywords["picks"], shots, keywords["data_operator"])
            task, of_picks = Problem(fitted.F, fitted.data), PicksFit(fitted.picks, start, fitted.period)
            keywords |= {"data_operator": fitted.data_operator, "estimate_wavelet": False}
        looks = [_look("Start", task, start, keywords, places)]
        if result is not None:
            keywords["estimate_wavelet"] = looks[0].case.matched
            looks.append(_look("Result", task, result, keywords, places))
            looks[1].case.start, looks[1].case.before = start.vp, looks[0].case.evidence
    case, reasons = looks[-1].case, []
    if of_picks:
        reason, of_their_fit = of_picks.finding(case.model.vp)
        case.matched, case.figures, reasons = True, of_their_fit, [reason]
    verdict = judge(case, reasons)
    print(verdict)
    pictures.save(qc_page.page(looks, verdict, job.get("modeling").get("free_surface", False)), picture, "qc")
    report = {"level": verdict.level, "reasons": verdict.reasons, **verdict.figures, **_numbers(looks)}
    with atomic_path(figures) as temporary:
        temporary.write_text(json.dumps(report, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    print(f"Wrote {figures}")
    if verdict.level == "failed" and result is not None:
        raise Failed("The model failed its checks, for the reasons above.")


def _among_midpoints(survey: Survey) -> Array:
    """Return the x of places that reflections light from many angles."""
    shots = a_few(range(survey.nshots), 50)
    midpoints = [(sources_of(survey, shot)[:, 0].mean() + survey.receivers[shot][:, 0]) / 2 for shot in shots]
    first, last = np.quantile(np.concatenate(midpoints), [0.1, 0.9])
    return np.linspace(first, last, _PLACES)


def _result(job: JobFile, named: str | None, start: Model) -> Model | None:
    """Return the model that is named, or else the one that `fwi` wrote for this job.

    Its other properties are those of the starting model.
    """
    path = Path(
        named or job.get("output").get("file") or outputs.default_path(job, "fwi", ".segy")
    ).expanduser()
    if named is None and not path.exists():
        return None
    print(f"Judging {path}")
    try:
        model = read_model(path)
    except ValueError:  # another program's file, which is taken to be on the start's grid
        model = read_model(path, spacing=start.spacing, origin=start.origin)
    if model.shape != start.shape or not np.allclose(model.spacing, start.spacing):
        raise ValueError(
            f"{path} has {model.shape} cells of {model.spacing} m, but [model] has {start.shape} of "
            f"{start.spacing} m."
        )
    others = other_arrays(model)
    for name in set(np.atleast_1d(job.get("fwi").get("parameter", default_unknowns(start)))) & set(
        OPTIONAL_ROCK
    ):
        if (apart := path.with_stem(f"{path.stem}_{name}")).exists():
            others[name] = read_image(apart)
    return start.replace(vp=model.vp, **others)


def _look(name: str, task: Problem, model: Model, keywords: Keywords, places: Keywords) -> Look:
    options: Keywords = {
        key: keywords[key]
        for key in ("shots", "hold_out", "mask", "data_operator", "estimate_wavelet", "normalise")
        if key in keywords
    }
    bounds = keywords.get("bounds")
    options["bounds"] = bounds.get("velocity") if isinstance(bounds, dict) else bounds
    F = quietly_replaced(task.F, model=model, vmax=max(task.F.vmax, float(model.vp.max())))
    case = case_of(F, task.observed, **options)
    weights = split_operator(options["data_operator"], F.survey)[0]
    middle = case.fitted[len(case.fitted) // 2]
    traces = Comparison(F, task.observed, [middle], weights, case.matched, normalise=case.normalised)
    return Look(
        name, case, traces, _gathers(replace(task, F=F), list(case.evidence.by_shot), case.matched, places)
    )


def _gathers(task: Problem, shots: list[int], matched: bool, places: Keywords) -> AngleGathers:
    """Migrate the reflections: all that comes after the direct wave, whatever window the inversion used."""
    F = task.F
    try:
        mute = DirectWaveMute(F.survey, float(F.model.vp.min()))
    except ValueError:  # the record ends first
        mute = None
    with warnings.catch_warnings(action="ignore"):  # the verdict speaks of the wavelet
        return angle_gathers(
            F, task.observed, shots=shots, data_operator=mute, estimate_wavelet=matched, **places
        )


def _numbers(looks: list[Look]) -> dict[str, object]:
    """Return what the page draws, but for its images."""
    last = looks[-1].case.evidence
    step = max(len(last.spectra.signal) // 128, 1)
    return {
        "flatness": {"at": looks[0].gathers.at.tolist()}
        | {look.name.lower(): look.gathers.flatness.tolist() for look in looks},
        "shots": [
            {
                "shot": shot,
                "explained": own.whole.explained,
                "windows_off": last.of([shot]).windows_off,
                "median_lag": float(np.median(own.traces["lag"][own.traces["live"]]))
                if own.traces["live"].any()
                else None,
            }
            for shot, own in last.by_shot.items()
        ],
        "spectra": {
            "frequency": noise.frequencies(last.survey)[::step].tolist(),
            "signal": last.spectra.signal[::step].tolist(),
            "noise": last.spectra.noise[::step].tolist(),
        },
    }
