"""Land records: SEG-2, polarity, several components, rolling spreads, SPS, and shots as text or RSF."""

import warnings

import numpy as np
import pytest
from land_files import seg2, sps_point, sps_relation
from numpy.testing import assert_allclose, assert_array_equal
from segy_files import DATA, segy

import pylops_probe as pp
from pylops_probe.io import read_shots, write_shots
from pylops_probe.io._wavelet import read_wavelet

pytest.importorskip("segyio")
pytestmark = pytest.mark.filterwarnings("error")

HAMMER = (np.arange(1, 7)[:, None] * pp.ricker(60, 200, 0.0005)).astype("f4")


@pytest.fixture
def record(tmp_path):
    return lambda *keys, **options: seg2(tmp_path / "a.dat", HAMMER, *keys, **options)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 3, 4, 5])
def test_seg2_samples_equal_obspys(tmp_path, code, order):
    obspy = pytest.importorskip("obspy")
    words = np.random.default_rng(code).integers(-32767, 32767, (3, 40))
    path = seg2(tmp_path / "a.dat", words, order=order, code=code)
    with warnings.catch_warnings(action="ignore"):
        theirs = np.array([trace.data for trace in obspy.read(path, "SEG2")], "f4")
    assert_array_equal(read_shots(path).data, theirs)


@pytest.mark.parametrize("date", ["10/23/2024", "2024-10-23", "23/Okt/2024", "", "\xff\xfe"])
def test_keys_that_are_not_used_never_stop_a_record(record, date):
    junk = dict.fromkeys(
        ("STACK", "SKEW", "FIXED_GAIN", "STATIC_CORRECTIONS", "DATUM", "LOW_CUT_FILTER"), "n/a"
    )
    path = record(
        lambda _: junk, top={"ACQUISITION_DATE": date, "ACQUISITION_TIME": date}, revision=0, ends=bytes(6)
    )
    assert_array_equal(read_shots(path).data, HAMMER)


def test_an_illegible_key_stops_a_record_only_where_it_is_needed(record):
    path = record(lambda _: {"RECEIVER_LOCATION": "GPS?", "DELAY": "none"})
    with pytest.raises(ValueError, match="RECEIVER_LOCATION 'GPS\\?', which is not a number"):
        read_shots(path, t0=0)
    assert read_shots(path, t0=0, sources=[(0, 0)], receivers=[(x, 0) for x in range(6)]).dt == 0.0005


def test_seg2_times(record):
    assert read_shots(record(lambda _: {"DELAY": "-0,01"})).t0 == -0.01
    assert read_shots(record(lambda _: {"DELAY": 0.05})).t0 == 0.05
    assert read_shots(record(lambda _: {"DELAY": 0.05}, top={"INSTRUMENT": "SUMMIT X One"})).t0 == -0.05
    with pytest.warns(UserWarning, match="Give t0="):
        read_shots(record(lambda _: {"DELAY": 0.05}, top={"INSTRUMENT": "Summit II"}))
    read_shots(record(lambda _: {"STATIC_CORRECTIONS": "0.004 0.003 0"}))
    with pytest.warns(UserWarning, match="statics of 12 ms"):
        read_shots(record(lambda _: {"STATIC_CORRECTIONS": "0 0.012 0.012"}))


def test_seg2_positions(record):
    def keys(channel):
        return {
            "SOURCE_LOCATION": "1 0 -2",
            "RECEIVER_LOCATION": f"{10 * channel + 10}.0, 0.0, -2.0",
            "DATUM": 600,
        }

    assert_array_equal(read_shots(record(keys)).receivers[0][1], [20, 2])
    assert_array_equal(read_shots(record(keys), datum=610).receivers[0][1], [20, 12])
    assert_allclose(read_shots(record(keys, top={"UNITS": "FOOT"})).receivers[0][1], [6.096, 0.6096])


@pytest.mark.parametrize(
    ("sensor", "direction"),
    [("VERTICAL_GEOPHONE 1", [0, 1]), ("SV_HORIZONTAL_GEOPHONE", [1, 0]), ("HYDROPHONE", None)],
)
def test_seg2_sensors(record, sensor, direction):
    assert_array_equal(read_shots(record(lambda _: {"RECEIVER": sensor})).receiver_direction, direction)


def test_seg2_amplitudes(tmp_path, record):
    assert_allclose(
        read_shots(record(lambda k: {"POLARITY": (-1) ** k, "DESCALING_FACTOR": 0.5})).data[:2],
        HAMMER[:2] * [[0.5], [-0.5]],
        atol=1e-12,
    )
    stacks = [
        seg2(
            tmp_path / f"{n}.dat",
            n * HAMMER,
            lambda _, n=n: {"STACK": n, "DESCALING_FACTOR": 1, "SOURCE_LOCATION": -n},
        )
        for n in (2, 4)
    ]
    assert_allclose(read_shots(stacks).data, np.r_[HAMMER, HAMMER], atol=1e-6)
    with pytest.warns(UserWarning, match="instrument gain"):
        read_shots(record(lambda k: {"FIXED_GAIN": f"{24 + 12 * (k > 2)} DB"}))
    with pytest.warns(UserWarning, match="acceleration"):
        read_shots(record(lambda _: {"RECEIVER": "ACCELEROMETER"}))


def test_a_real_line_with_its_own_geometry_files(data_dir):
    folder = data_dir / "field" / "pyrefra"
    shots = read_shots(folder / "*.seg2", sources=folder / "shots.geo", receivers=folder / "receivers.geo")
    assert (shots.data.shape, shots.dt, shots.t0) == ((31 * 60, 4096), 0.00025, -0.2)
    assert_allclose([shots.sources[-1], shots.receivers[0][-1]], [[60.13, 0], [59.16, 0]])
    # The published picks lie where the traces of the first shot come out of their noise.
    picks = np.loadtxt(folder / "picks.dat")
    first = picks[(picks[:, 0] == 1) & (picks[:, 1] > 3) & (picks[:, 1] < 30)]
    rises = []
    for _, receiver, time, *_ in first:
        trace, sample = shots.data[int(receiver) - 1], round((time - shots.t0) / shots.dt)
        rises.append(np.ptp(trace[sample : sample + 40]) / np.ptp(trace[sample - 48 : sample - 8]))
    assert np.median(rises) > 5
    with pytest.warns(UserWarning) as caught:
        read_shots(folder / "*.seg2")
    assert any("only count the stations" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("code", "sensor", "sign"),
    [(1, 11, -1), (2, 11, 1), (1, 12, 1), (2, 12, -1), (1, 14, 1), (2, 14, 1), (0, 12, 1)],
)
def test_polarity_codes_make_compression_and_downward_motion_positive(tmp_path, code, sensor, sign):
    path = segy(tmp_path / "a.sgy", trid=sensor, binary=[(3257, "h", code)])
    assert_array_equal(read_shots(path).data, sign * DATA)
    assert_array_equal(read_shots(path, polarity=1).data, DATA)


@pytest.mark.parametrize("suffix", [".sgy", ".h5"])
@pytest.mark.parametrize(
    "directions", [[(0, 0), (0, 1), (1, 0)], [(0, 0, 0), (0, 0, 1), (0, 1, 0)], [(0, 1)] * 3]
)
def test_all_components_that_we_write_are_read(tmp_path, directions, suffix):
    aside = [5.0] * (len(directions[0]) - 2)
    stations = [
        (x + 10 * (directions[0] == directions[1]) * k, *aside, 3) for k in range(3) for x in (100, 200)
    ]
    survey = pp.Survey(
        [(20, *aside, 3)], stations, HAMMER[0], 0.0005, receiver_direction=np.repeat(directions, 2, axis=0)
    )
    write_shots(tmp_path / f"a{suffix}", survey, HAMMER)
    shots = read_shots(tmp_path / f"a{suffix}")
    assert_array_equal(shots.data, HAMMER)
    assert_array_equal(shots.survey(HAMMER[0]).receiver_direction, survey.receiver_direction)


def test_written_polarity_is_the_standards(tmp_path):
    import segyio

    for directions, code, signs in ((None, 2, [1, 1]), ([(0, 0), (0, 1)], 1, [-1, 1])):
        survey = pp.Survey([(20, 3)], [(100, 3), (200, 3)], HAMMER[0], 0.0005, receiver_direction=directions)
        write_shots(tmp_path / "a.sgy", survey, HAMMER[:2], overwrite=True)
        with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
            assert file.bin[segyio.BinField.ImpulseSignalPolarity] == code
            assert_array_equal(file.trace.raw[:], np.c_[signs] * HAMMER[:2])


def test_components_are_chosen_by_their_codes(tmp_path):
    path = segy(tmp_path / "a.sgy", trid=[11, 12, 13] * 2, gx=[150] * 3 + [350] * 3)
    with pytest.warns(UserWarning, match="2 traces of cross-line geophones are left out"):
        shots = read_shots(path)
    assert_array_equal(shots.data, DATA[[0, 1, 3, 4]])
    assert_array_equal(shots.receiver_direction, [(0, 0), (0, 1)] * 2)
    assert_array_equal(read_shots(path, trace_code=[11, 12]).data, shots.data)


def test_directions_from_files_turn_with_the_frame(tmp_path):
    ends = [(5e5, 6e6), (5e5 + 360, 6e6 + 270)]
    survey = pp.Survey(
        [(100, 50)], [(200, 50), (300, 50)], HAMMER[0], 0.0005, line=ends, receiver_direction=(1, 0)
    )
    write_shots(tmp_path / "a.sgy", survey, HAMMER[:2])
    read = read_shots(tmp_path / "a.sgy").survey(HAMMER[0])

    def placed(survey, shape, line):
        model = pp.Model(np.full(shape, 3000.0), 5.0, line=line)
        return pp.Modeling(model, survey).survey.receiver_direction[0]

    assert_allclose(placed(read, (91, 21), ends[::-1]), [-1, 0])
    assert_allclose(placed(read, (91, 71, 21), [ends[0], (5e5 + 1, 6e6)]), [0.8, 0.6, 0], atol=1e-6)
    assert_allclose(placed(survey, (91, 21), ends[::-1]), [1, 0])  # the user's own are along the model's axes
    assert_allclose(read_shots(tmp_path / "a.sgy", line=ends[::-1]).receiver_direction, [-1, 0])


def test_a_spread_rolls_by_its_shot_numbers(tmp_path):
    np.save(tmp_path / "d.npy", HAMMER)
    (tmp_path / "s.csv").write_text("FFID,x,elevation\n12,50,101\n11,10,100\n")
    (tmp_path / "r.csv").write_text(
        "ffid,x,elevation\n" + "".join(f"{11 + k // 3},{20 * k},99\n" for k in range(6))
    )
    shots = read_shots(
        tmp_path / "d.npy", sources=tmp_path / "s.csv", receivers=tmp_path / "r.csv", dt=0.0005, datum=105
    )
    assert_array_equal(shots.sources, [(50, 4), (10, 5)])
    assert_array_equal(shots.receivers, [[(x, 6) for x in xs] for xs in ((60, 80, 100), (0, 20, 40))])
    (tmp_path / "s.csv").write_text("FFID,x,z\n13,50,1\n11,10,1\n")
    with pytest.raises(ValueError, match="no receivers for shot 13"):
        read_shots(tmp_path / "d.npy", sources=tmp_path / "s.csv", receivers=tmp_path / "r.csv", dt=0.0005)


@pytest.mark.parametrize("revision_2", [False, True])
def test_sps_points_and_relations(tmp_path, revision_2):
    def point(kind, number, depth=0.0):
        return sps_point(kind, number, 5e5 + 8 * number, 6e6 + 6 * number, 100 + number, depth, revision_2)

    head = "H00 SPS format version num.     SPS 2.1;\n" * revision_2
    (tmp_path / "a.sps").write_text(head + point("S", 1, 2.0) + point("S", 2, 2.0))
    (tmp_path / "a.rps").write_text(head + "".join(point("R", number) for number in range(3, 8)))
    relations = [(1, 2, (1, 3), (7, 5)), (2, 1, (1, 2), (3, 4)), (2, 1, (3, 3), (6, 6))]
    (tmp_path / "a.xps").write_text(head + "".join(sps_relation(*row, revision_2) for row in relations))
    np.save(tmp_path / "d.npy", HAMMER)
    shots = read_shots(
        tmp_path / "d.npy", sources=tmp_path / "a.sps", receivers=tmp_path / "a.rps", dt=0.0005, datum=110
    )
    start = shots.sources[1, 0] - 10
    assert_allclose(shots.sources - [start, 0], [(20, 10), (10, 11)], atol=1e-6)
    assert_allclose(
        np.array(shots.receivers) - [start, 0],
        [[(10 * n, 10 - n) for n in row] for row in ((7, 6, 5), (3, 4, 6))],
        atol=1e-6,
    )


GEOMETRY = {"sources": [(-2, 0)], "receivers": [(2 * k, 0) for k in range(6)]}


@pytest.mark.parametrize("name", ["a.txt", "a.asc"])
def test_shots_as_text(tmp_path, name):
    np.savetxt(
        tmp_path / name,
        HAMMER.T,
        delimiter="\t",
        comments="",
        header="Site A\n" + "\t".join(f"Channel {k}" for k in range(6)),
    )
    assert_array_equal(read_shots(tmp_path / name, dt=0.0005, **GEOMETRY).data, HAMMER)
    header = "time (ms)," + ",".join(f"ch{k}" for k in range(6))
    np.savetxt(
        tmp_path / name, np.c_[0.5 * np.arange(200) - 10, HAMMER.T], delimiter=",", comments="", header=header
    )
    shots = read_shots(tmp_path / name, **GEOMETRY)
    assert (shots.dt, shots.t0) == (0.0005, -0.01)
    assert_array_equal(shots.data, HAMMER)


def test_shots_as_rsf(tmp_path):
    header = 'n1=200 d1=0.5 o1=-10 unit1=ms label1=Time n2=3 n3=2 data_format=native_float in="stdin"\n\f\f\4'
    (tmp_path / "s.rsf").write_bytes(header.encode() + HAMMER.tobytes())
    shots = read_shots(tmp_path / "s.rsf", sources=[(0, 0), (10, 0)], receivers=[(1, 0), (3, 0), (5, 0)])
    assert (shots.dt, shots.t0) == (0.0005, -0.01)
    assert_array_equal(shots.data, HAMMER)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f8"])
def test_a_wavelet_as_raw_floats(tmp_path, dtype):
    wavelet = pp.ricker(12, 100, 0.004)
    wavelet.astype(dtype).tofile(tmp_path / "w.bin")
    assert_allclose(read_wavelet(tmp_path / "w.bin", 100, 0.004), wavelet, atol=1e-7)


def test_topography_on_the_map_is_projected_as_the_stations_are(tmp_path):
    along = np.array([50, 100, 150] * 2)
    path = segy(
        tmp_path / "a.sgy", sx=0, sy=0, fldr=[1] * 3 + [2] * 3, gx=0.8 * along, gy=0.6 * along, sdepth=0
    )
    (tmp_path / "gps.csv").write_text(
        "easting,northing,elevation\n"
        + "".join(f"{0.8 * a},{0.6 * a},{100 + 0.2 * a}\n" for a in range(0, 201, 5))
    )
    shots = read_shots(path, topography=tmp_path / "gps.csv", datum=150.0, group_by="record")
    assert_allclose(shots.receivers[0][:, 1], 50 - 0.2 * along[:3], atol=1e-6)


def test_absurd_sizes_in_hdf5_are_refused_by_name(tmp_path):
    import h5py

    write_shots(tmp_path / "s.h5", pp.Survey([(20, 3)], [(100, 3)], HAMMER[0], 0.0005), HAMMER[:1])
    pp.io.write_model(tmp_path / "m.h5", pp.Model(np.full((4, 4), 2000.0), 10))
    for path, name, shape, read in (
        ("s.h5", "data", (1, 10**12), read_shots),
        ("s.h5", "receivers", (10**12, 2), read_shots),
        ("m.h5", "vp", (10**6, 10**6), pp.io.read_model),
    ):
        copy = tmp_path / f"{name}.h5"
        copy.write_bytes((tmp_path / path).read_bytes())
        with h5py.File(copy, "r+") as file:
            del file[name]
            file.create_dataset(name, shape, "f4", chunks=(1, 2))
        with pytest.raises(ValueError, match=f"{name}.h5"):
            read(copy)


@pytest.mark.parametrize("keys", [{"SAMPLE_INTERVAL": 0.5}, {"DELAY": -10}])
def test_seg2_times_in_ms_are_questioned(tmp_path, keys):
    with pytest.warns(UserWarning, match="looks like ms"):
        pp.io.read_shots(seg2(tmp_path / "a.sg2", np.ones((3, 400)), lambda _: keys))


def test_a_column_of_times_may_stand_anywhere(tmp_path):
    (tmp_path / "s.csv").write_text("a,b,time (ms)\n1,4,-2\n2,5,0\n3,6,2\n")
    shots = pp.io.read_shots(tmp_path / "s.csv", sources=[(0, 1)], receivers=[(5, 1), (9, 1)])
    assert (shots.dt, shots.t0, shots.data[:].tolist()) == (0.002, -0.002, [[1, 2, 3], [4, 5, 6]])
