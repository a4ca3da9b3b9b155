"""The time to bring Marmousi-II from its 1D start to a given error: `fwi` beside Deepwave, on all cores.

With --tune it searches the rivals' settings instead. The search runs their optimisers on our coarse-grid
gradients of the same misfit, which are cheap, and counts shot gradients. It needs: pip install torch deepwave
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from cases import Case, marmousi_1d, parser, table
from scipy import optimize, signal

import pylops_probe as pp
from pylops_probe.inversion.bands.coarse import coarsened, data_term
from pylops_probe.inversion.bands.continuation import low_band
from pylops_probe.inversion.bands.grids import coarsest
from pylops_probe.inversion.objective import Objective
from pylops_probe.rock.maps import Chain

TARGET, BOUNDS = 310.0, (1400.0, 4800.0)
CORNERS = (2.0, 3.2, 5.0)
# The best that --tune found.
ADAM = {"rate": 80.0, "betas": (0.8, 0.98), "passes": 3}
LBFGS = {"power": 1.0, "evaluations": 18}

Gradient = Callable[[np.ndarray, Sequence[int], float], tuple[float, np.ndarray]]


class Finished(Exception):
    pass


class Course:
    """Counts shot gradients, and ends a run at the target."""

    def __init__(self, case: Case, gradient: Gradient) -> None:
        self.case, self._gradient, self.shots, self.error = case, gradient, 0, np.inf

    def __call__(self, vp: np.ndarray, shots: Sequence[int], corner: float) -> tuple[float, np.ndarray]:
        self.error = min(self.error, self.case.error(vp))
        if self.error <= TARGET:
            raise Finished
        self.shots += len(shots)
        value, gradient = self._gradient(vp.astype("f4"), shots, corner)
        return value, gradient * self.case.mask

    def row(self, optimiser: Callable[..., None], **settings: Any) -> list:
        started = time.perf_counter()
        with contextlib.suppress(Finished):
            optimiser(self, **settings)
        return [round(self.error), self.shots / self.case.survey.nshots, time.perf_counter() - started]


def adam(course: Course, rate: float, betas: tuple[float, float], passes: int) -> None:
    """Two shots a step, and in each band a rate that falls to a fifth."""
    import torch

    vp, rng = torch.tensor(course.case.start.vp), np.random.default_rng(0)
    nshots = course.case.survey.nshots
    for corner in CORNERS:
        optimiser, unit = torch.optim.Adam([vp], lr=rate, betas=betas, eps=1e-4), 0.0
        batches = [b for _ in range(passes) for b in np.array_split(rng.permutation(nshots), nshots // 2 + 1)]
        for index, shots in enumerate(batches):
            gradient = course(vp.numpy(), sorted(shots.tolist()), corner)[1]
            unit = unit or np.abs(gradient).max()
            vp.grad = torch.tensor(gradient / unit, dtype=vp.dtype)
            optimiser.param_groups[0]["lr"] = rate * (1 - 0.8 * index / len(batches))
            optimiser.step()
            vp.clamp_(*BOUNDS)


def lbfgs(course: Course, power: float, evaluations: int) -> None:
    """SciPy's L-BFGS-B on all shots, in variables that are scaled by a power of depth."""
    case = course.case
    weights = np.broadcast_to(np.linspace(0.01, 1, case.start.shape[1]) ** power, case.start.shape).ravel()
    x, shots = case.start.vp.ravel() / weights, list(range(case.survey.nshots))
    for corner in CORNERS:
        scale: list[float] = []

        def scaled(x: np.ndarray, corner: float = corner, scale: list[float] = scale) -> tuple:
            value, gradient = course((x * weights).reshape(case.start.shape), shots, corner)
            gradient = gradient.ravel() * weights
            scale[:] = scale or [100 / np.abs(gradient * weights).max()]  # a first step of 100 m/s
            return value * scale[0], gradient * scale[0]

        limits, options = optimize.Bounds(*(b / weights for b in BOUNDS)), {"maxfun": evaluations - 1}
        x = optimize.minimize(scaled, x, jac=True, method="L-BFGS-B", bounds=limits, options=options).x


def deepwave_gradient(case: Case) -> Gradient:
    """At order 4 on its own data, with the longest time step and gradient sampling that a band allows."""
    import deepwave
    import torch

    torch.set_flush_denormal(True)
    survey, nt = case.survey, 1000
    receivers = torch.full((survey.nshots, max(map(len, survey.receivers)), 2), deepwave.IGNORE_LOCATION)
    for row, spread in zip(receivers, survey.receivers, strict=True):
        row[: len(spread)] = torch.tensor(np.rint(spread / 20))
    sources = torch.tensor(np.rint(survey.sources / 20)).long()[:, None]

    def model(vp: torch.Tensor, wavelet: np.ndarray, shots: Sequence[int], interval: int) -> torch.Tensor:
        return deepwave.scalar(
            vp,
            20.0,
            survey.dt,
            source_amplitudes=torch.tensor(wavelet, dtype=torch.float32).repeat(len(shots), 1, 1),
            source_locations=sources[shots],
            receiver_locations=receivers[shots],
            accuracy=4,
            pml_freq=4.0,
            max_vel=BOUNDS[1],
            courant_number=0.7,
            model_gradient_sampling_interval=interval,
            survey_pad=[10, 10, None, None],
        ).receiver_amplitudes

    def pairs(shots: Sequence[int]) -> list[list[int]]:
        return [list(shots[start : start + 2]) for start in range(0, len(shots), 2)]

    true, everyone = torch.tensor(case.true.vp), pairs(range(survey.nshots))
    data = torch.cat([model(true, survey.wavelet[:nt], pair, 1) for pair in everyone]).numpy()
    bands = {}
    for corner, interval in zip(CORNERS, (25, 20, 10), strict=True):
        low = functools.partial(signal.sosfilt, signal.butter(6, corner, fs=1 / survey.dt, output="sos"))
        bands[corner] = (
            low(survey.wavelet[:nt].copy()),
            torch.tensor(low(data), dtype=torch.float32),
            interval,
        )

    def gradient(vp: np.ndarray, shots: Sequence[int], corner: float) -> tuple[float, np.ndarray]:
        (wavelet, observed, interval), v, value = bands[corner], torch.tensor(vp, requires_grad=True), 0.0
        for pair in pairs(shots):  # one for each core
            loss = 0.5 * ((model(v, wavelet, pair, interval) - observed[pair]) ** 2).sum()
            loss.backward()
            value += loss.item()
        return value, v.grad.numpy()

    return gradient


def tune(case: Case, F: pp.Modeling, data: np.ndarray) -> None:
    misfits = {}
    for corner in CORNERS:
        G, traces, _ = low_band(F, data, None, corner)
        coarse = coarsened(G, coarsest(G, 1500, False), G.model.vp)
        term = data_term(
            G,
            coarse,
            traces,
            ["velocity"],
            Chain(),
            mask=case.mask,
            data_operator=None,
            storage=pp.Snapshots(),
        )
        misfits[corner] = Objective([term], G.model.shape, stacked=False)
    rates, betas = (40.0, 80.0, 160.0), ((0.8, 0.98), (0.9, 0.999))
    trials = [(adam, {"rate": r, "betas": b, "passes": 2}) for r, b in itertools.product(rates, betas)]
    trials += [(adam, ADAM | {"passes": passes}) for passes in (1, 3)]
    trials += [(lbfgs, {"power": power, "evaluations": 12}) for power in (0.5, 1.0, 1.5)]
    trials += [(lbfgs, LBFGS | {"evaluations": count}) for count in (8, 18)]
    for optimiser, settings in trials:
        course = Course(case, lambda vp, shots, corner: misfits[corner].value_and_grad(vp, shots=shots))
        error, passes, _ = course.row(optimiser, **settings)
        print(f"{optimiser.__name__} {settings}: {error} m/s after {passes:.1f} passes", flush=True)


def ours(case: Case, F: pp.Modeling, data: np.ndarray, passes: int) -> list:
    started, seen = time.perf_counter(), []

    def arrived(result: pp.FWIResult) -> bool:
        shots = sum(len(it.shots) for it in result.history)
        seen[:] = round(case.error(result.vp)), shots / case.survey.nshots, time.perf_counter() - started
        return case.error(result.vp) <= TARGET

    pp.fwi(F, data, passes=passes, bounds=BOUNDS, mask=case.mask, callback=arrived, quiet=True)
    return seen


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--tune", action="store_true")
    options.add_argument(
        "--lbfgs", action="store_true", help="also run L-BFGS-B, which takes six times as long"
    )
    args = options.parse_args()
    warnings.filterwarnings("ignore", "The verdict")  # the runs are stopped early
    case = marmousi_1d(args.models)
    F = case.modeling()
    data = F(case.true.vp)
    if args.tune:
        return tune(case, F, data)
    pp.fwi(F, data, passes=0.5, batch=2, continuation=[2.0], quiet=True)  # builds the kernels
    rows = [["`fwi(passes=15)`, stopped there", *ours(case, F, data, 15)]]
    gradient = deepwave_gradient(case)
    rows.append(["Deepwave, Adam", *Course(case, gradient).row(adam, **ADAM)])
    if args.lbfgs:
        rows.append(["Deepwave, L-BFGS-B", *Course(case, gradient).row(lbfgs, **LBFGS)])
    table(
        ["", "RMS error (m/s)", "passes", "s", "times ours"], [[*row, row[-1] / rows[0][-1]] for row in rows]
    )


if __name__ == "__main__":
    main()
