"""Each physics against its exact wave, amplitude included. The benchmark runs all of them in 3D too."""

import exact
import numpy as np
import pytest
from cases import allow_poor_gradients, distance, line, shot_of, smooth_noise
from exact import DT, SPEED, STEP, Stage

import pylops_probe as pp
from pylops_probe.propagation.arrivals import first_arrivals


@pytest.mark.parametrize(
    ("wave", "options", "limit"),
    [
        (exact.uniform_density, {}, 0.005),
        (exact.density_step, {}, 0.03),
        (exact.constant_q, {}, 0.01),
        (exact.constant_q, {"q": 8.0, "reference": 100.0}, 0.03),
        (exact.ellipse, {}, 0.02),
        (exact.dipping_surface, {}, 0.02),
        (exact.dipping_surface, {"degrees": 35.0, "depth": 3.0}, 0.03),
        (exact.dipping_surface, {"density": 2000.0}, 0.02),
        (exact.dipping_surface, {"degrees": 0.0, "depth": 12.0, "density": 2000.0}, 0.03),
        (exact.geophones, {}, 0.005),
        (exact.geophones, {"degrees": 20.0}, 0.03),
        (exact.geophones, {"degrees": 10.0, "density": 2500.0}, 0.03),
        (exact.force, {"density": 2500.0}, 0.005),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_in_2d(wave, options, limit):
    assert exact.worst(*wave(2, **options)) < limit


@pytest.mark.slow
def test_in_3d():
    assert exact.worst(*exact.ellipse(3)) < 0.03


def test_a_geophone_on_the_flat_free_surface():
    stage, down = Stage(2), np.array([0.0, 1.0])
    receivers = line([250, 437, 800], 0.0)
    modelled = stage.modelled(receivers, {}, {"receiver_direction": down}, free_surface=True)
    slope = 2 * exact.green(receivers - stage.source, stage.wavelet, direction=down)
    assert exact.worst(modelled, -exact.integral(slope) / 1000) < 0.005


def test_isotropic_cells_give_the_plain_data():
    stage = Stage(2)
    plain, tilted = (stage.modelled(stage.arc, rock) for rock in ({}, {"epsilon": 0.0, "tilt": 0.7}))
    assert exact.worst(tilted, plain) < 0.005


def group_times(offsets, epsilon, delta, tilt):
    """The latest of the plane waves' arrivals, which is the front's."""
    angles = np.linspace(0, 2 * np.pi, 4000)
    across, total = np.sin(angles - tilt) ** 2, 1 + 2 * epsilon * np.sin(angles - tilt) ** 2
    speeds = SPEED * np.sqrt((total + np.sqrt(total**2 - 8 * (epsilon - delta) * across * (1 - across))) / 2)
    return (offsets @ [np.sin(angles), np.cos(angles)] / speeds).max(axis=-1)


def test_anelliptic_fronts_and_first_arrivals():
    stage, rock = Stage(2), {"epsilon": 0.25, "delta": 0.05, "tilt": -0.5}
    traces, times = stage.modelled(stage.arc, rock), group_times(stage.arc - stage.source, **rock)
    alike = exact.green(np.c_[SPEED * times, 0 * times], stage.wavelet)
    fine = [
        np.fft.irfft(np.fft.rfft(a) * np.fft.rfft(b).conj(), 4000) for a, b in zip(traces, alike, strict=True)
    ]
    lags = ((np.argmax(fine, axis=1) + 2000) % 4000 - 2000) * DT / 20
    assert np.abs(lags / times).max() < 0.008  # the rock around the source is elliptic, and a little faster
    assert np.abs(traces[:, 140:]).max() < 0.03 * np.abs(traces).max()  # no false shear wave

    model = pp.Model(np.full(stage.shape, SPEED, "f4"), STEP, **rock)
    shot = shot_of(pp.Modeling(model, pp.Survey([stage.source], stage.arc, stage.wavelet, DT)))
    found = first_arrivals(shot, shot.mesh.interior).T * shot.time.dt
    true = group_times(np.moveaxis(STEP * np.indices(stage.shape), 0, -1)[::5, ::5] - stage.source, **rock)
    assert np.abs(found[::5, ::5] / true - 1)[true > 0.1].max() < 0.025  # isotropic ones are 22 % off


def test_sources_that_fire_together_add_up():
    model, spread = pp.Model(2000 + 200 * smooth_noise((90, 60)), 10.0), line(np.arange(0, 890, 50), 33.0)
    guns = line([200, 207, 640], [40.0, 55.0, 300.0])
    wavelets = np.array(
        [gain * pp.ricker(12, 150, DT, delay=t) for gain, t in ((1, 0.1), (-2, 0.12), (1, 0.2))]
    )
    each = pp.Modeling(model, pp.Survey(guns, spread, wavelets, DT))().reshape(3, len(spread), -1)
    together = pp.Modeling(model, pp.Survey([guns], spread, [wavelets], DT))()
    assert distance(together, each.sum(axis=0)) < 2e-3


@allow_poor_gradients
def test_probes_align_to_a_plane_wave_and_report_an_encoded_shot():
    rng, xs = np.random.default_rng(0), np.arange(0, 1190, 10.0)
    start = pp.Model((1900 + 8 * np.arange(60) + np.zeros((120, 1))).astype("f4"), 10.0)
    plane = [pp.ricker(12, 250, DT, delay=0.1 + 1.5e-4 * x) for x in xs]
    codes = [np.convolve(rng.standard_normal(130), pp.ricker(12, 250, DT))[:250] for _ in xs[::12]]
    for places, wavelets, (low, high) in ((xs, plane, (0, 0.06)), (xs[::12], codes, (0.1, 1))):
        F = pp.Modeling(start, pp.Survey([line(places, 20.0)], line(xs, 30.0), [wavelets], DT))
        data = F(start.vp + 60 * smooth_noise(start.shape, 1, 1.0))
        probed, stored = (
            pp.Misfit(F, data, storage=storage) for storage in (pp.AlignedProbes(), pp.Snapshots())
        )
        error = distance(*(misfit.value_and_grad(start.vp)[1] for misfit in (probed, stored)))
        assert low < error < high
        assert 0.5 < probed.report.error / error < 2


@pytest.mark.parametrize("rough", ["tilt", "density", "surface"])
def test_30000_steps_stay_bounded(rough):
    rng, shape = np.random.default_rng(0), (48, 40)

    def blocks(low, high, side=4):
        return np.kron(rng.uniform(low, high, (48 // side, 40 // side)), np.ones((side, side)))

    delta = blocks(-0.1, 0.2)
    properties = {
        "tilt": {"epsilon": delta + blocks(0, 0.25), "delta": delta, "tilt": blocks(-1.5, 1.5)},
        "density": {"density": 300 * 25 ** rng.integers(2, size=shape)},
        "surface": {"surface": rng.uniform(0, 120, 48)},
    }[rough]
    model = pp.Model(blocks(2800, 3000), 10.0, **properties)
    options = {"vmax": 3000, "free_surface": rough == "surface"}
    short = pp.Survey(
        [(233.0, 200.0)], line([30, 250, 440], [380.0, 150.0, 260.0]), pp.ricker(15, 100, DT), DT
    )
    nt = round(30000 * pp.Modeling(model, short, **options).plan().dt / DT)
    traces = pp.Modeling(
        model, pp.Survey(short.sources, short.receivers[0], pp.ricker(15, nt, DT), DT), **options
    )()
    early, middle, late = (np.abs(part).max() for part in np.array_split(traces, 3, axis=1))
    assert late < 0.2 * early and late < middle + 1e-4 * early  # a rough density rings for long
