"""The picker on traces with known onsets, and the whole way from records to a model."""

from pathlib import Path

import numpy as np
import pytest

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
