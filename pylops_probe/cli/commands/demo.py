"""``pylops-probe demo``."""

from __future__ import annotations

import itertools
from argparse import Namespace
from pathlib import Path

import numpy as np

from ..._checks import Array, format_bytes
from ...datasets import faulted
from ...inversion.fwi import fwi
from ...operators.misfit import Misfit
from ...operators.modeling import Modeling
from ...storage.aligned.probes import AlignedProbes
from ...storage.protocol import Storage
from ...storage.snapshots import FullStorage
from ...survey import Survey, ricker
from .. import outputs, pictures

_SHOTS, _PASSES = 12, 20
_BOUNDS = (1450.0, 4200.0)


def _free_name() -> Path:
    names = (Path(f"pylops_probe_demo{f'_{n}' if n > 1 else ''}.png") for n in itertools.count(1))
    return next(name for name in names if not name.exists())


def run(arguments: Namespace) -> None:
    default = Path("pylops_probe_demo.png") if arguments.overwrite else _free_name()
    path = Path(arguments.picture or default).expanduser()
    outputs.check_writable(path, outputs.PICTURES, arguments.overwrite)

    earth = faulted((121, 45), 20.0)
    true, start = earth.true, earth.start
    sources = [(x, 20.0) for x in np.linspace(40, 2360, _SHOTS)]
    receivers = [(x, 20.0) for x in np.linspace(0, 2400, 61)]
    survey = Survey(sources, receivers, ricker(11.0, 250, 0.006), 0.006)
    F = Modeling(start, survey, vmax=_BOUNDS[1])
    rock = np.broadcast_to(np.arange(true.shape[1]) >= earth.water_rows, true.shape)
    print(
        f"Inverting a faulted model of {true.shape[0]} x {true.shape[1]} cells from {_SHOTS} shots.\n"
        "Compiling the wave kernels takes a few seconds.",
        flush=True,
    )
    data = F(true.vp)
    result = fwi(F, data, passes=_PASSES, bounds=_BOUNDS, mask=rock, progress=True)

    def error(vp: Array) -> float:
        return float(np.sqrt(np.mean((vp - true.vp)[rock] ** 2)))

    misfit = Misfit(F, data)
    print(f"\n{'':<28}{'Before':>10}{'After':>10}")
    print(f"{'Misfit, all shots':<28}{misfit.value(start.vp):10.3g}{misfit.value(result.vp):10.3g}")
    print(f"{'Model error (RMS, m/s)':<28}{error(start.vp):10.0f}{error(result.vp):10.0f}")

    # Run, not planned: a plan is an upper bound that ignores the mask, and would flatter the probes.
    def peak(storage: Storage) -> int:
        gradient = Misfit(F, data, storage=storage, mask=rock)
        gradient.value_and_grad(result.vp, shots=[_SHOTS // 2])
        return gradient.report.peak_bytes

    used, needed = peak(AlignedProbes()), peak(FullStorage())
    print(
        f"\nPeak memory of a gradient: {format_bytes(used)} with thin probes, {format_bytes(needed)} "
        f"with full storage ({needed / used:.0f} times more)\n"
    )
    pictures.save(pictures.inverted(start, survey, result, true), path, "demo")
