"""A header that changes what samples or positions mean is applied or named."""

import pickle
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from segy_files import DATA, GX, SX, check_default, segy

from pylops_probe.io import read_model, read_shots

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

REV1, REV2 = [(3501, "B", 1)], [(3501, "B", 2)]
EXTENDED = [*REV2, (3507, "I", 1)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shots.sgy"


@pytest.mark.parametrize(
    ("fields", "message", "keywords"),
    [
        (dict(trid=16), "horizontal component", dict(trace_code=16)),
        (dict(trid=17), "horizontal component", dict(receiver_direction=(1, 0))),
        (dict(trid=12, unit=7, binary=REV1), "acceleration.*as particle velocity", dict(accept="sensor")),
        (dict(trid=130, su=True), "against depth", dict(accept="sensor")),
        (dict(trid=77), "unknown signal", dict(accept="sensor")),
        (dict(unit=6, binary=REV1), "particle velocity", dict(accept="sensor")),
        (dict(stype=5, binary=REV1), "sideways", dict(accept="source_type")),
        (dict(trwf=3), "N = 3.*same for all", dict(calibrate=False)),
        (dict(trwf=[3, 9000, 3, 3, 3, 3]), "no gain", dict(accept="gains")),
        (dict(igc=[24, 24, 48] * 2), "24 to 48", dict(accept="gains")),
        (dict(nvs=np.repeat([3, 5], 3)), "summed shots", dict(accept=["gains", "sensor"])),
        (dict(tstat=[0, 4, 8] * 2), "statics of 0 to 8", dict(accept="processing")),
        (dict(duse=2), "test", dict(accept="processing")),
        (dict(corr=1, slen=8000), "not correlated", dict(accept="processing")),
        (dict(binary=[(3253, "h", 3)]), "AGC", dict(accept="processing")),
        (dict(binary=[(3259, "h", 5)]), "pilot", dict(accept="processing")),
        (dict(lagb=20), "lag times", dict(t0=0)),
        (dict(gdel=300), "datum elevation of 0 to 300", dict(datum=0)),
        (dict(scalco=-3, sx=1000 * SX, gx=1000 * GX), "-3", dict(coordinate_scalar=-1000)),
        (dict(scalel=-3, selev=-5000, gelev=-10000), "-3", dict(elevation_scalar=-1000)),
        (dict(su=True, d1=0.0025), "d1.*0.0025", dict(dt=0.002)),
        (dict(su=True, f1=-0.1), "f1.*-0.1", dict(t0=0)),
    ],
)
def test_what_is_not_applied_is_named_with_the_keyword_that_settles_it(path, fields, message, keywords):
    path = path.with_suffix(".su") if fields.get("su") else path
    with pytest.warns(UserWarning, match=message) as caught:
        read_shots(segy(path, **fields))
    assert next(iter(keywords)) in str(caught[0].message)
    check_default(read_shots(path, **keywords))


def test_component_codes_give_geophones(path):
    assert read_shots(segy(path, trid=12, unit=6, binary=REV1)).receiver_direction.tolist() == [0, 1]
    assert read_shots(segy(path, trid=14)).receiver_direction.tolist() == [1, 0]
    with pytest.raises(ValueError, match="across the line"):
        read_shots(segy(path, trid=13))
    with pytest.warns(UserWarning, match="minus the integral"):
        nodes = read_shots(segy(path, trid=12), reciprocal=True, accept="repeats")
    assert (nodes.source_direction.tolist(), nodes.receiver_direction) == ([0, 1], None)


def test_revision_0_leaves_the_last_bytes_free(path):
    check_default(read_shots(segy(path, unit=6, stype=5, tdcm=[1, 2, 3, 4, 5, 6])))


def test_weights_and_transduction_follow_their_traces(path):
    n, constants, order = np.arange(6) + 2, np.array([5, -5, 25, 5, 5, 5]), [3, 0, 4, 1, 5, 2]
    places = dict(fldr=np.repeat([1, 2], 3)[order], sx=SX[order], gx=GX[order], binary=REV1)
    counts = DATA * 2.0 ** n[:, None] * 100 / constants[:, None]
    segy(path, counts[order], code=2, trwf=n[order], tdcm=constants[order], tdcp=-2, **places)
    assert_allclose(pickle.loads(pickle.dumps(read_shots(path).data)), DATA, rtol=1e-6)
    assert_array_equal(read_shots(path, calibrate=False).data, counts)
    check_default(read_shots(segy(path, 8 * DATA, trwf=3), calibrate=True))


def test_polarity(path, tmp_path):
    check_default(read_shots(segy(path, -DATA, binary=[(3257, "h", 1)])))
    check_default(read_shots(path, polarity=-1))
    other = segy(tmp_path / "b.sgy", binary=[(3257, "h", 2)], fldr=np.repeat([3, 4], 3))
    for polarity in (None, 1):
        assert_array_equal(read_shots([path, other], polarity=polarity).data, np.r_[DATA, DATA])


def test_repeated_positions(path):
    segy(path, gx=[150, 150, 150, 350, 350, 350], ep=[11, 12, 13] * 2)
    with pytest.warns(UserWarning, match=r"6 traces repeat.*3 at \(150.0, 0.0, 10.0\).*header_bytes="):
        read_shots(path)
    shots = read_shots(path, header_bytes={"code": (17, "i4")}, trace_code=11)
    assert_array_equal(shots.data, DATA[[0, 3]])
    assert len(read_shots(path, accept="repeats").data) == 6


def test_fields_in_other_bytes(path):
    segy(path, fldr=0, ep=np.repeat([1, 2], 3), sx=0, gx=0, d1=SX.astype(float), iline=GX)
    with pytest.raises(ValueError, match="header_bytes="):
        read_shots(path)
    check_default(read_shots(path, header_bytes={"record": 17, "source_x": (181, "f4"), "receiver_x": 189}))
    for wrong in ({"sx": 181}, {"source_x": 238}, {"source_x": (181, "f2")}, {"source_x": -1}, [181]):
        with pytest.raises(ValueError, match="header_bytes"):
            read_shots(path, header_bytes=wrong)


@pytest.mark.parametrize("order", "<>")
def test_the_extension_header_overrules_where_it_is_set(path, order):
    finer = {97: SX + 0.123456, 41: 2.5, 145: 2000.5}
    segy(path, order=order, binary=EXTENDED, extension=finer, sx=7, gx=100 * GX, scalco=-100)
    shots = read_shots(path)
    assert_allclose(shots.sources, [[100.123456, 5], [300.123456, 5]], rtol=1e-14)
    assert_array_equal(shots.receivers[1], np.c_[GX[3:], [12.5] * 3])
    assert_array_equal(shots.data, DATA)
    assert shots.dt == 0.0020005
    path.write_bytes(path.read_bytes().replace(b"SEG00001", b"MAKER001"))
    with pytest.warns(UserWarning, match="extension headers that are not read"):
        read_shots(path)


@pytest.mark.parametrize("count", [2, -1])
def test_trailers_and_a_tape_label(path, count):
    whole = segy(path, binary=[*REV2, (3529, "i", count)]).read_bytes()
    path.write_bytes(b"   1SY2.0RECORD".ljust(128) + whole + b"((Maker: Log))".ljust(3200) + b" " * 3200)
    check_default(read_shots(path))


def test_extended_text_of_unstated_length_in_revision_0(path):
    text = b"((a: b))".ljust(3200) + b"((SEG: EndText))".ljust(3200)
    check_default(read_shots(segy(path, binary=[(3505, "h", -1)], extra=text)))


def test_fixed_point_with_a_gain(path):
    words = [struct.unpack(">i", struct.pack(">xBh", 3, int(8 * value)))[0] for value in (DATA - 30).ravel()]
    segy(path, np.reshape(words, DATA.shape), code=2, binary=[(3225, "h", 4)])
    check_default(read_shots(path), DATA - 30)


def test_bytes_swapped_in_pairs_are_refused(path):
    with pytest.raises(ValueError, match="in pairs"):
        read_shots(segy(path, order="<", binary=[*REV2, (3297, "I", 0x03040102)]))


def test_seismic_unix_gives_a_step_below_a_microsecond_as_d1(tmp_path):
    assert read_shots(segy(tmp_path / "d.su", su=True, dt=0, d1=2e-8)).dt == 2e-8


def test_denise(tmp_path):
    depth = np.array([400, 420, 440] * 2)
    fields = dict(fldr=0, trid=1, sx=1000 * SX, gx=1000 * GX, selev=0, sdepth=40000, gelev=1000 * depth)
    fields |= dict(scalco=-1000, scalel=-1000, offset=1000 * np.hypot(GX - SX, depth - 40), d1=0.002)
    path = segy(tmp_path / "DENISE_p.su.shot1", order="<", su=True, **fields)
    with pytest.warns(UserWarning) as caught:
        read_shots(path)
    assert "440 m in the air, though the sources are below 0" in str(caught[-1].message)
    shots = read_shots(path, elevations="depth")
    assert_array_equal([shots.sources[1], shots.receivers[1][2]], [[300, 40], [450, 440]])
    with pytest.warns(UserWarning, match="'_y.su' in the name"):
        read_shots(path.rename(tmp_path / "DENISE_y.su.shot1"), elevations="depth")


def test_specfem(tmp_path):
    bare = dict(order="<", su=True, fldr=0, selev=0, offset=GX - SX)
    path = segy(tmp_path / "Up_file_single.su", gelev=0, sy=995, gy=990, **bare)
    with pytest.warns(UserWarning) as caught:
        read_shots(path)
    assert any("SPECFEM2D" in str(warning.message) for warning in caught)
    moved = {"source_elevation": 77, "receiver_elevation": 85, "source_y": 0, "receiver_y": 0}
    check_default(read_shots(path, header_bytes=moved, datum=1000))
    with pytest.warns(UserWarning, match="negative.*SPECFEM3D"):
        read_shots(segy(path, sdepth=-5, **bare))
    check_default(read_shots(path, header_bytes={"source_elevation": 49, "source_depth": 0}))


@pytest.mark.parametrize(
    ("fields", "message", "keywords"),
    [
        (dict(selev=2, sdepth=8, gelev=100 * np.arange(5, 11)), "far above", dict(elevations="depth")),
        (dict(selev=1, sdepth=8, gelev=[9, 10, 11] * 2, gwdep=300), "water depth", dict(elevations="depth")),
        (dict(selev=60000, sdepth=8, gelev=60000 + np.arange(6)), "any ground", dict(elevation_scalar=-100)),
    ],
)
def test_stations_in_the_air(path, fields, message, keywords):
    with pytest.warns(UserWarning, match=f"{message}.*{next(iter(keywords))}="):
        read_shots(segy(path, **fields))
    assert len(read_shots(path, **keywords).sources) == 2


def test_a_topography_replaces_the_elevations(path):
    shots = read_shots(segy(path, sdepth=2), topography=[[500, 90], [0, 100]], datum=100)
    assert_allclose(shots.sources, [[100, 4], [300, 8]])
    assert_allclose(shots.receivers[0], [[150, 3], [200, 4], [250, 5]])
    with pytest.warns(UserWarning, match="covers 0 to 100 m"):
        read_shots(path, topography=[[0, 100], [100, 90]])


def test_a_model_in_weighted_integers(path):
    vp, n = np.tile([1500.0, 1800, 2100, 2400], (6, 1)), np.array([0, 1, 2, 3, 1, 0])
    segy(path, vp * 2.0 ** n[:, None], code=3, trwf=n, fldr=0, sx=0, gx=0)
    assert_array_equal(read_model(path, spacing=10).vp, vp)
