"""Files of first-break picks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pylops_probe as pp
from pylops_probe.io import read_picks, write_picks

pytestmark = pytest.mark.filterwarnings("error")

SURVEY = pp.Survey([(-2.5, 1), (32.5, 2)], [(10, 1.5), (20, 1), (30, 3)], np.ones(4), 0.001)
TIMES = [0.0125, 0.0205, np.nan, 0.022, 0.0135, 0.004]
PICKS = pp.Picks(
    np.repeat(SURVEY.sources, 3, axis=0),
    np.vstack(SURVEY.receivers),
    TIMES,
    shot_delays=[0, 0.03],
    reversed=[0, 1, 0] * 2,
)


@pytest.mark.parametrize("units", ["s", "ms"])
@pytest.mark.parametrize("suffix", [".csv", ".txt", ".sgt"])
def test_what_is_written_is_read(tmp_path, suffix, units):
    write_picks(path := tmp_path / f"a{suffix}", PICKS, units=units, datum=100)
    found = read_picks(path, SURVEY, datum=100)
    for name in ("sources", "receivers", "times", "shot_delays", "reversed"):
        assert_allclose(getattr(found, name), getattr(PICKS, name))
    alone = read_picks(path, datum=100)
    assert_allclose(alone.receivers[np.isfinite(alone.times)], PICKS.receivers[np.isfinite(TIMES)])
    with pytest.raises(FileExistsError):
        write_picks(path, PICKS)


@pytest.mark.parametrize("suffix", [".csv", ".sgt"])
def test_3d_and_the_map(tmp_path, suffix):
    rng = np.random.default_rng(0)
    picks = pp.Picks(
        *rng.uniform(0, 90, (2, 9, 3)), rng.uniform(0.03, 0.05, 9), line=[(5e5, 6e6), (5e5 + 3, 6e6 + 4)]
    )
    write_picks(tmp_path / f"a{suffix}", picks)
    found = read_picks(tmp_path / f"a{suffix}")
    assert_allclose(found.sources, picks.sources)
    assert found.line == (picks.line if suffix == ".csv" else None)


@pytest.mark.parametrize(
    "text",
    [
        "shot receiver time\n1 1 12.5\n1 2 20.5\n1 3 -1\n2 1 22\n2 2 13.5\n2 3 4\n",
        "Shot;Channel;Pick (ms)\n0;0;12,5\n0;1;20,5\n0;2;\n1;0;22\n1;1;13,5\n1;2;4\n",
        "2 3 0.004\n1 1 0.0125\n1 2 0.0205\n2 1 0.022\n2 2 0.0135\n",
        "1 1 .0125 .01 .02\n1 2 .0205 .02 .03\n2 1 .022 .02 .03\n2 2 .0135 .01 .02\n2 3 .004 0 .01\n",
        "t_ms,gx,sx\n12.5,10,-2.5\n20.5,20.2,-2.5\nNaN,30,-2.5\n22,10,32.5\n13.5,20,32.5\n4,30,32.5\n",
        "-2.5 10 0.0125\n-2.5 20 0.0205\n32.5 10 0.022\n32.5 20 0.0135\n32.5 30 0.004\n",
        "5\n# x y z\n-2.5 9 0\n10 9 0\n20 8 0\n30 8 0\n32.5 8 0\n6\n# g s t valid\n"
        "2 1 .0125 1\n3 1 .0205 1\n4 1 .5 0\n2 5 .022 1\n3 5 .0135 1\n4 5 .004 1\n0\n",
    ],
)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_picks_find_their_traces_by_number_or_position(tmp_path, text, encoding, newline):
    (tmp_path / "a.txt").write_text(text, encoding, newline=newline)
    assert_allclose(read_picks(tmp_path / "a.txt", SURVEY).times, TIMES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shot receiver time\n1 1 12.5\n3 1 20\n", "match no trace.*shot 3"),
        ("sx rx time\n-2.5 10 12.5\n-2.5 55 30\n", "match no trace"),
        ("shot receiver time\n1 1 12.5\n1 1 13\n", "Two of the picks"),
        ("shot receiver time (s)\n1 1 12.5\n1 2 20\n", "impossible"),
        ("shot receiver time\n1 1 12.5\n1 2 -20\n", "impossible"),
        ("shot receiver amplitude\n1 1 12.5\n", "one named time"),
        ("shot receiver time\n1 1 12.5\n1 2 2O\n", "'2O' on line 3"),
        ("3\n#x y\n0 0\n10 0\n20 0\n2\n#s g t\n1 4 0.01\n1 2 0.02\n", "points are 1 to 3"),
        ("3\n#x y\n0 0\n10 0\n20 0\n5\n#s g t\n1 2 0.01\n", "truncated"),
        ("# pylops_probe picks, version 2\n1 1 0.1\n", "Upgrade"),
    ],
)
def test_bad_picks_are_refused_by_name(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(ValueError, match=f"(?s)a.txt.*{message}"):
        read_picks(tmp_path / "a.txt", SURVEY)


def test_numbers_need_their_shots(tmp_path):
    (tmp_path / "a.txt").write_text("shot receiver time\n1 1 12.5\n")
    with pytest.raises(ValueError, match="give the shots"):
        read_picks(tmp_path / "a.txt")


def test_a_published_file(data_dir):
    picks = read_picks(data_dir / "field" / "koenigsee.sgt")
    assert (len(picks), picks.shots.max(), picks.times[0]) == (714, 14, 0.00455)
    assert_array_equal(picks.sources[0], [-4.5, -0.9])
