"""Our modelling's rate beside that of a bare stencil in C, and the time that each fitted order takes.

Run it to get both for 3D, and the orders for 2D too. `peers` also uses it for the command's time to start.
"""

from __future__ import annotations

import ctypes
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from cases import Case, cube, line_survey, table
from measure import warm

import pylops_probe as pp
from pylops_probe.compiler import toolchain
from pylops_probe.compiler.buffers import zeros
from pylops_probe.grid.spectrum import waves_of
from pylops_probe.operators.modeling import engine_of
from pylops_probe.physics import dispersion, pml
from pylops_probe.shots.modelling import shot_of

BARE = """
void steps(float *u, const float *speed, long cells, long row, long plane, int count) {
  for (int n = 0; n < count; n++) {
    float *next = u + n %% 2 * cells; const float *now = u + (1 - n %% 2) * cells;
    #define RING(k) (now[i - k] + now[i + k] + now[i - k * row] + now[i + k * row] %s)
    #pragma omp simd
    for (long i = 4 * plane; i < cells - 4 * plane; i++)
      next[i] = 2 * now[i] - next[i] + speed[i] * (1.6f * RING(1) - 0.2f * RING(2) + 0.025f * RING(3)
                                                   - 0.002f * RING(4) - 5.7f * now[i]);
  }
}
"""


def bare(shape: tuple[int, ...], width: int) -> float:
    """Cell updates a second of order 8 on one thread, with no PML, stations or snapshots."""
    source = BARE % ("+ now[i - k * plane] + now[i + k * plane]" * (len(shape) == 3))
    command = (*toolchain.optimising(toolchain.compiler()), f"-mprefer-vector-width={width}")
    with tempfile.TemporaryDirectory() as folder:
        toolchain.build(command, source, Path(folder, "bare.so"))
        steps = ctypes.CDLL(str(Path(folder, "bare.so"))).steps
    fields, cells, plane = zeros((3, *shape), "f4"), int(np.prod(shape)), int(np.prod(shape[1:]))
    fields[2], count = 0.1, 10**8 // cells
    arguments = [
        *map(ctypes.c_void_p, (fields.ctypes.data, fields[2].ctypes.data)),
        cells,
        shape[-1],
        plane,
        count,
    ]
    return count * (cells - 8 * plane) / warm(lambda: steps(*arguments), 5)[1]


def rates(case: Case) -> None:
    """The bare stencil gets as many cells as are live at a usual step."""
    F = case.modeling(threads=1)
    active = shot_of(engine_of(F).medium(), F.survey, 0).source_cells
    *outer, row = active.box.shape
    shape = (round(outer[0] * active.cell_steps / active.nsteps / active.box.size), *outer[1:], row + 16)
    rows = [[f"Bare C stencil, {width}-bit vectors", bare(shape, width) / 1e9] for width in (256, 512)]
    rows.append(["`F()`, with its set-up and layer", active.cell_steps / warm(F, 5)[1] / 1e9])
    fastest = max(rate for _, rate in rows[:2])
    table(["One thread", "Gcell/s", "of the bare stencil's"], [[*row, row[1] / fastest] for row in rows])


def orders(case: Case) -> None:
    """One shot on the coarsest grid of each fitted order that keeps a trace within 5 %."""
    model, survey, rows = case.start, case.survey, []
    waves = waves_of(survey.wavelet, survey.dt, float(model.vp.min()))
    lengths = np.ptp(model.extent, axis=1)
    for order, layer in ((8, pml.CELLS), (8, 8), (8, pml.THIN_CELLS), (12, pml.CELLS), (12, 8)):
        intervals = np.ceil(lengths / dispersion.coarsest_spacing(waves, order, 0.05))
        coarse = model.regrid(spacing=lengths / intervals)
        options = {"space_order": order, "absorbing_cells": layer, "vmax": case.vmax, "threads": 1}
        F = pp.Modeling(coarse, survey, stencil="fitted", **options)
        rows.append([order, layer, " x ".join(map(str, coarse.shape)), warm(F, 3)[1]])
    table([f"{case.name}: order", "PML cells", "Grid", "s"], rows)


def section() -> Case:
    """One shot in the middle of a generated 2D model."""
    data = pp.datasets.faulted((500, 174), 20.0)
    survey = line_survey(data.true, np.array([5000.0]), (40.0, 40.0), 5.0, 3.5)
    return Case("Faulted, 2D", data.true, data.start, survey, data.water_rows, float(data.true.vp.max()))


def start() -> None:
    commands = {
        " ".join(words): [sys.executable, "-m", "pylops_probe", *words] for words in (["--help"], ["info"])
    }
    runs = {
        name: warm(lambda line=line: subprocess.run(line, capture_output=True))
        for name, line in commands.items()
    }
    table(["Command", "s"], [[name, run[1]] for name, run in runs.items()])


if __name__ == "__main__":
    rates(cube((121, 121, 51), 1000.0, 0.96))
    orders(section())
    orders(cube((101, 91, 41), 1000.0, 1.6, hertz=5.0))
    orders(cube((200, 200, 80), 2000.0, 2.4, hertz=5.0))
