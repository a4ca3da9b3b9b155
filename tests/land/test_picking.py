"""The picker on traces with known onsets, and the whole way from records to a model."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import pylops_probe as pp
from pylops_probe.cli import main

DT, DOWN = 0.0005, {"source_direction": (0, 1), "receiver_direction": (0, 1)}
SOURCES, GEOPHONES = [(x, 0.0) for x in range(1, 60, 8)], [(x, 0.0) for x in range(0, 61, 2)]


def pulse(t):
    t = np.maximum(t, 0)
    return np.sin(2 * np.pi * 50 * t) * t * np.exp(-t / 0.008)


def read_back(path, data, t0=0.0):
    pp.io.write_shots(
        path, pp.Survey(SOURCES, GEOPHONES, pulse(DT * np.arange(data.shape[1])), DT, t0=t0, **DOWN), data
    )
    return pp.io.read_shots(path, source_direction=(0, 1))


def test_known_onsets_with_ground_roll_noise_and_faults(tmp_path, capsys):
    offsets = np.abs(np.subtract.outer(np.array(SOURCES)[:, 0], np.array(GEOPHONES)[:, 0]))
    onsets, rng = np.minimum(offsets / 400, 0.02 + offsets / 1800), np.random.default_rng(0)
    delays = np.array([0, 0, 0.03, 0, 0, -0.012, 0, 0])
    t = -0.05 + DT * np.arange(900) - delays[:, None, None]
    data = pulse(t - onsets[..., None]) + 8 * pulse((t - offsets[..., None] / 180 - 0.01) / 1.6)
    data += 1e-4 * rng.standard_normal(data.shape)
    data[:, 9] *= -1
    data[:, 20], data[3, 25] = 0, 1e-3 * rng.standard_normal(900)
    picks = pp.pick(read_back(tmp_path / "a.h5", data.reshape(-1, 900), t0=-0.05))
    times = picks.times.reshape(onsets.shape)
    assert np.isnan(times[:, 20]).all() and np.isnan(times[3, 25]) and np.isnan(times).mean() < 0.08
    assert np.nanquantile(np.abs(times - onsets), 0.95) < 0.002
    np.testing.assert_allclose(picks.shot_delays, delays, atol=0.001)
    assert np.flatnonzero(picks.reversed.reshape(onsets.shape).any(axis=0)).tolist() == [9]
    assert "Shot 2 was triggered" in capsys.readouterr().out


def two_layers(sources, spreads, *, noise, delays=0.0):
    """Return records whose first breaks fade with offset faster than their ground roll, and the onsets."""
    offsets = np.abs(spreads - sources[:, None])
    onsets = np.minimum(offsets / 400, 0.02 + offsets / 1800)
    t, fading = DT * np.arange(900) - np.reshape(delays, (-1, 1, 1)), 1 / (1 + offsets[..., None] / 2)
    data = fading * pulse(t - onsets[..., None])
    data += 4 * fading**0.6 * pulse((t - offsets[..., None] / 190 - 0.01) / 1.6)
    hiss = gaussian_filter1d(np.random.default_rng(1).standard_normal(data.shape), 3)
    data += noise * np.median(fading) * pulse(DT * np.arange(50)).max() * hiss / hiss.std()
    positions = {"sources": np.c_[sources, 0 * sources], "receivers": [np.c_[x, 0 * x] for x in spreads]}
    return SimpleNamespace(**positions, data=data.reshape(-1, 900), dt=DT, t0=0.0, line=None), onsets.ravel()


def test_a_faint_first_break_is_preferred_to_ground_roll():
    shots, onsets = two_layers(np.arange(1.0, 70, 11), np.tile(np.arange(0.0, 71, 2), (7, 1)), noise=0.2)
    errors = np.abs(pp.pick(shots, quiet=True).times - onsets)
    assert np.mean(errors < 0.005) > 0.7 and np.mean(errors > 0.01) < 0.03


def test_a_rolling_spread_with_a_trigger_error_and_three_reversed_channels_in_a_row():
    sources, delays = np.arange(0.0, 37, 6), np.array([0, 0, 0, 0.024, 0, 0, 0])
    shots, onsets = two_layers(sources, sources[:, None] + np.arange(4.0, 70, 2), noise=0.02, delays=delays)
    shots.data.reshape(7, 33, -1)[:, 10:13] *= -1
    picks = pp.pick(shots, quiet=True)
    np.testing.assert_allclose(picks.shot_delays, delays, atol=0.001)
    assert np.nanquantile(np.abs(picks.times - onsets), 0.95) < 0.002
    assert np.flatnonzero(picks.reversed.reshape(7, 33).any(axis=0)).tolist() == [10, 11, 12]


def test_noise_alone_is_not_picked(tmp_path):
    noise = np.random.default_rng(0).standard_normal((len(SOURCES) * len(GEOPHONES), 400))
    with pytest.warns(UserWarning, match="could be picked"):
        assert np.isfinite(pp.pick(read_back(tmp_path / "a.h5", noise), quiet=True).times).mean() < 0.1


def test_a_real_line_and_its_trigger_errors(data_dir):
    folder = data_dir / "field" / "pyrefra"
    shots = pp.io.read_shots(
        folder / "*.seg2", sources=folder / "shots.geo", receivers=folder / "receivers.geo"
    )
    picks, published = pp.pick(shots, quiet=True), pp.io.read_picks(folder / "picks.dat", shots)
    assert (
        np.nanmedian(np.abs(picks.times - published.times)) < 0.7e-3 and np.isnan(picks.times).mean() < 0.08
    )
    assert np.flatnonzero(picks.shot_delays).tolist() == [5, 6, 7, 21]
    np.testing.assert_allclose(picks.shot_delays[[5, 6, 7, 21]], [0.069, 0.070, 0.061, 0.068], atol=0.002)


@pytest.mark.filterwarnings("ignore:The (grid|verdict)")
def test_a_long_lead_before_time_zero_is_not_taken_for_a_slip_of_units():
    # The time step is so short that a wavelet as long as the record would be refused.
    model = pp.Model(np.full((41, 13), 5000.0), 0.2)
    sources, geophones = np.array([[0.5, 0.2]]), np.c_[np.arange(2, 8, 0.5), np.full(12, 0.2)]
    survey = pp.Survey(sources, geophones, pp.ricker(400, 1700, 0.00025), 0.00025, t0=-0.4)
    F = pp.Modeling(model, survey)
    picks = pp.Picks(sources.repeat(12, axis=0), geophones, 0.001 + (geophones[:, 0] - 0.5) / 5000)
    assert pp.fwi(F, F(), picks=picks, passes=1, quiet=True).fit.explained_before > 0.5


JOB = """\
[data]
file = "line.h5"
source_direction = [0, 1]
[model]
file = "job_tomo.h5"
regrid = { spacing = 1 }
[picks]
[fwi]
hold_out = 4
passes = 4
"""


@pytest.mark.filterwarnings("ignore:The (grid|verdict)")
def test_three_commands_lead_from_records_to_a_model(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x, z = np.indices((61, 25))
    earth = pp.Model((600 + 50 * z) * (1 + 0.12 * np.sin(x / 5) * np.exp(-z / 6)), 1.0)
    t = DT * np.arange(300)
    data = pp.Modeling(
        earth, pp.Survey(SOURCES, GEOPHONES, t**2 * pulse(t * 1.5), DT, **DOWN), free_surface=True
    )()
    data[93:124] = np.pad(data[93:124], ((0, 0), (40, 0)))[:, :300]  # shot 3 is triggered 20 ms early
    shots = read_back("line.h5", data)
    Path("job.toml").write_text(JOB)
    assert [main([command, "job.toml"]) for command in ("pick", "tomo", "fwi", "qc")] == [0] * 4
    assert all(Path(f"job_{name}.png").exists() for name in ("pick", "tomo", "fwi", "qc"))
    assert "Trigger errors taken out: 1" in capsys.readouterr().out
    assert main(["pick", "job.toml"]) == 1 and "corrections" in capsys.readouterr().err
    assert main(["tomo", "job_picks.csv"]) == 0 and Path("job_picks_tomo.h5").exists()

    # Picks from another program have no trigger errors beside them, so those are found again.
    own = pp.io.read_picks("job_picks.csv", shots)
    bare = pp.Picks(own.sources[::-1], own.receivers[::-1], own.times[::-1])
    F = pp.Modeling(pp.io.read_model("job_tomo.h5").regrid(spacing=1.0), shots.survey(), free_surface=True)
    options = {"picks": bare, "hold_out": 4, "checkpoint": "run.npz", "resume": True}
    result = pp.fwi(F, shots.data, passes=6, **options)
    assert "Trigger errors taken out: 1" in capsys.readouterr().out
    figures = result.verdict.figures
    assert figures["held_out_correlation"] > 0.98  # the tomogram leaves nothing to gain here
    assert figures["picks_rms"] < 1.1 * max(figures["picks_rms_before"], 3e-4)
    assert result.fit.observed.shape == (31, 300) and result.wavelets[0].shape == (300,)
    np.testing.assert_array_equal(pp.fwi(F, shots.data, passes=6, **options).vp, result.vp)
    with pytest.raises(ValueError, match="inputs differ: picks"):
        pp.fwi(F, shots.data, passes=6, **options | {"picks": own})
    with pytest.raises(ValueError, match="match no trace"):
        pp.fwi(F, shots.data, picks=pp.Picks(own.sources + np.array([3, 0]), own.receivers, own.times + 0.01))
