"""``pylops-probe plot``."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ... import plot
from ..._checks import Keywords
from ...fitting.dispersion import dispersion
from ...inversion.comparison import a_few
from ...io import Shots, read_image, read_model, read_shots
from ...io._describe import kind_of, only_for
from ...io._findings import Findings
from ...io._grids.loading import GridFile, load_grid
from ...io._paths import find_files
from ...io._segy.grid import gathers_in
from ...io._segy.layout import open_segy
from ...model import Model, other_arrays
from .. import land, outputs, pictures
from ..file_keys import files_and_keywords, is_job
from ..survey_tables import job_shots


def run(arguments: Namespace) -> None:
    path = Path(arguments.picture or f"{outputs.plain_stem(arguments.file)}_plot.png").expanduser()
    outputs.check_writable(path, outputs.PICTURES, arguments.overwrite or pictures.drawn_by(path, "plot"))
    pictures.save(_figure(arguments), path, "plot")


def _figure(arguments: Namespace) -> Figure:
    of_shots = _dispersion if arguments.dispersion else _shots
    if is_job(arguments.file):
        return of_shots(job_shots(land.job_of(arguments)), arguments.shot)
    names, keywords = files_and_keywords(arguments)
    files = find_files(names)
    kind = kind_of(files[0], keywords)
    if kind == "shots":
        return of_shots(read_shots(files, **only_for(read_shots, "shots", keywords)), arguments.shot)
    if len(files) > 1 or arguments.shot is not None or arguments.dispersion:
        raise ValueError(f"{files[0]} holds no shots, so name it alone, and without --shot or --dispersion.")
    return {"model": _model, "image": _image, "gathers": _gathers}[kind](files[0], keywords)


def _shots(shots: Shots, chosen: int | None) -> Figure:
    numbers = a_few(range(len(shots.sources)), 3) if chosen is None else [chosen]
    figure = Figure(figsize=(5.5 * len(numbers), 6), layout="constrained")
    for shot, ax in zip(numbers, figure.subplots(1, len(numbers), squeeze=False)[0], strict=True):
        plot.gather(shots.data, shots, shot=shot, ax=ax)
    return figure


def _dispersion(shots: Shots, chosen: int | None) -> Figure:
    image = dispersion(shots.data, shots, shots=None if chosen is None else [chosen])
    if len(image.profile):
        some = image.profile[a_few(range(len(image.profile)), 6)]
        rows = ", ".join(f"[{depth:.3g}, {vs:.0f}]" for depth, vs in some)
        print(f"If the dotted curve is the fundamental mode, a start for [model] is\nvs = [{rows}]")
    else:
        print("No ridge stands out, so there is no profile of vs. Try single shots, with --shot.")
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    plot.dispersion(image, ax=figure.subplots())
    return figure


def _model(path: Path, keywords: Keywords) -> Figure:
    model = read_model(path, **only_for(read_model, "model", keywords))
    names = [
        "vp",
        *(name for name, values in other_arrays(model).items() if name != "surface" and np.ptp(values)),
    ]
    figure, axes = pictures.panels(model, len(names), min(len(names), 2))
    for name, ax in zip(names, axes, strict=True):
        plot.model(model, name=name, title=path.name, ax=ax, cmap="turbo")
    return figure


def _stored_grid(path: Path, keywords: Keywords, shape: tuple[int, ...]) -> Model | None:
    """Return a model that stands for the grid which the user or one of our own files gives."""
    if "spacing" in keywords:
        return Model(
            np.broadcast_to(np.float32(1500), shape), keywords["spacing"], keywords.get("origin", 0.0)
        )
    options = {key: value for key, value in keywords.items() if key in GridFile.__annotations__}
    grid = load_grid(GridFile(path, **options), Findings(str(path)))
    if grid.kind is None or grid.spacing is None:
        return None
    return Model(
        np.broadcast_to(np.float32(1500), shape),
        grid.spacing[-len(shape) :],
        (grid.origin or (0.0,))[-len(shape) :],
    )


def _image(path: Path, keywords: Keywords) -> Figure:
    of_reader = {key: value for key, value in keywords.items() if key not in ("spacing", "origin")}
    image = read_image(path, **only_for(read_image, "image", of_reader))
    grid = _stored_grid(path, keywords, image.shape)
    title = path.name if grid else f"{path.name}, drawn with cells of 1 m: give spacing="
    grid = grid or Model(np.broadcast_to(np.float32(1500), image.shape), 1.0)
    figure, (ax,) = pictures.panels(grid, 1)
    plot.image(image, grid, title=title, ax=ax)
    return figure


def _gathers(path: Path, keywords: Keywords) -> Figure:
    gathers = gathers_in(open_segy(path), load_grid(GridFile(path), Findings(str(path))))
    depths = _stored_grid(path, {}, (2, gathers.values.shape[-1]))
    assert depths is not None
    figure = Figure(figsize=(10, 6), layout="constrained")
    plot.angle_gathers(gathers, depths, ax=figure.subplots())
    return figure
