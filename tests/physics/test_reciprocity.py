"""Receiver gathers against the shots that they were sorted from, for each physics and kind of station."""

import numpy as np
import pytest
from cases import allow_poor_gradients, distance, line, smooth_noise

import pylops_probe as pp

pytestmark = [allow_poor_gradients, pytest.mark.filterwarnings("ignore:The grid has")]

DT, SHAPE = 0.004, (70, 40)
WAVELET = pp.ricker(10, 200, DT, delay=0.15)
ROCK = np.broadcast_to(np.arange(SHAPE[1]) >= 10, SHAPE)
VP = np.where(ROCK, 1900 + 12 * np.arange(SHAPE[1]) + 50 * smooth_noise(SHAPE), 1500)
PHYSICS = {
    "plain": {},
    "density": {"density": "gardner"},
    "q": {"q": np.where(ROCK, 40, 1e6)},
    "all": {"density": "gardner", "q": 60, "epsilon": 0.2 * ROCK, "delta": 0.05 * ROCK, "tilt": 0.4},
}
SOURCES = line([150, 520, 900], 22.0)
# On the sea floor, in the first cell of rock, and in a well.
NODES = [(300, 143.0), (610, 152.0), (700, 400.0)]


def integral(wavelet):
    spectrum = np.fft.rfft(wavelet, 4 * len(wavelet))
    omega = 2 * np.pi * np.fft.rfftfreq(4 * len(wavelet), DT)
    summed = np.fft.irfft(np.append(0, spectrum[1:] / (1j * omega[1:])))[: len(wavelet)]
    return summed - summed[0]


def swapped(tmp_path, model, **directions):
    """The recorded traces in the order of receiver gathers, and the `Shots` that they were read as."""
    survey = pp.Survey(SOURCES, NODES, WAVELET, DT, **directions)
    pp.io.write_shots(tmp_path / "nodes.h5", survey, modeling(model, survey)(), overwrite=True)
    source = directions.get("source_direction")
    return pp.io.read_shots(tmp_path / "nodes.h5", reciprocal=True, source_direction=source, accept="sensor")


def modeling(model, survey, **options):
    if model.q is not None:
        options["q_frequency"] = 10
    return pp.Modeling(model, survey, vmax=2800, **options)


@pytest.mark.parametrize("physics", PHYSICS)
@pytest.mark.parametrize(
    ("directions", "wavelet"),
    [
        ({}, WAVELET),
        ({"receiver_direction": (0.6, 0.8)}, -integral(WAVELET) / 1000),
        ({"source_direction": (0, 1), "receiver_direction": (1, 0)}, WAVELET),
    ],
    ids=["hydrophones", "geophones", "forces and geophones"],
)
def test_receiver_gathers_are_modelled_as_they_were_recorded(tmp_path, physics, directions, wavelet):
    model = pp.Model(VP, 15.0, **PHYSICS[physics])
    nodes = swapped(tmp_path, model, **directions)
    modelled = modeling(model, nodes.survey(wavelet))()
    assert max(map(distance, modelled, np.asarray(nodes.data))) < 0.02


def test_each_component_of_a_node_becomes_a_gather(tmp_path):
    model, directions = pp.Model(VP, 15.0, density="gardner"), [(0, 0), (0, 1), (1, 0)]
    survey = pp.Survey(SOURCES, NODES[:1] * 3, WAVELET, DT, receiver_direction=directions)
    pp.io.write_shots(tmp_path / "node.sgy", survey, modeling(model, survey)())
    with pytest.warns(UserWarning, match="wavelet of a geophone's gather must be minus the integral"):
        node = pp.io.read_shots(tmp_path / "node.sgy", reciprocal=True)
    np.testing.assert_array_equal(node.source_direction, directions)
    wavelets = [WAVELET, -integral(WAVELET) / 1000, -integral(WAVELET) / 1000]
    assert max(map(distance, modeling(model, node.survey(wavelets))(), np.asarray(node.data))) < 0.02


@pytest.mark.parametrize("suffix", [".h5", ".sgy"])
def test_receiver_gathers_stay_so_when_they_are_written(tmp_path, suffix):
    nodes = swapped(tmp_path, pp.Model(VP, 15.0))
    pp.io.write_shots(tmp_path / f"again{suffix}", nodes, nodes.data)
    assert nodes.reciprocal and pp.io.read_shots(tmp_path / f"again{suffix}").survey(WAVELET).reciprocal


def test_the_density_gradient_of_receiver_gathers():
    density = 1800 + 300 * smooth_noise(SHAPE, 3)
    survey = pp.Survey(NODES[:1], SOURCES, WAVELET, DT, reciprocal=True)
    F = modeling(pp.Model(VP, 15.0, density=density), survey, dtype="float64")
    J, change = F.jacobian(storage=pp.FullStorage(), parameter="density"), smooth_noise(SHAPE, 4, 1.0)
    residual = np.random.default_rng(0).standard_normal(J.dimsd)
    assert np.vdot(J @ change, residual) == pytest.approx(np.vdot(change, J.H @ residual), rel=1e-9, abs=0)
    above, below = (F.replace(model=F.model.replace(density=density + h * change))() for h in (0.1, -0.1))
    assert distance(J @ change, (above - below) / 0.2) < 1e-5


def test_both_ends_in_anelliptic_rock_are_warned_of():
    model = pp.Model(VP, 15.0, epsilon=0.2 * ROCK, delta=0.0)
    with pytest.warns(UserWarning, match="Reciprocity then holds only"):
        modeling(model, pp.Survey(NODES[2:], line([100], 300.0), WAVELET, DT, reciprocal=True))
