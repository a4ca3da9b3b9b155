import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pylops_probe import Model
from pylops_probe.io import read_image, read_model, write_model
from pylops_probe.io._describe import describe
from pylops_probe.io._tables.text import read_text

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VP = (1500.5 + 400 * np.arange(5) + 11 * np.arange(7)[:, None]).astype("f4")
CUBE = VP[:, None] + np.arange(3, dtype="f4")[:, None]


def saved(path, array):
    np.save(path / "vp.npy", array)
    return path / "vp.npy"


def table(rows, separator=",", form="{:.1f}"):
    return "".join(separator.join(form.format(value) for value in row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("units", "values", "guessed"),
    [
        ("m/s", VP, True),
        ("km/s", VP / 1000, True),
        ("s2/m2", VP**-2, True),
        ("ft/s", VP / 0.3048, False),
        ("s²/km²", 1e6 / VP**2, False),
    ],
)
def test_units(tmp_path, units, values, guessed):
    path = saved(tmp_path, values)
    assert_allclose(read_model(path, spacing=10, units=units).vp, VP, rtol=1e-6)
    if guessed:
        assert_allclose(read_model(path, spacing=10).vp, VP, rtol=1e-6)
    else:
        with pytest.raises(ValueError, match="units="):
            read_model(path, spacing=10)


def test_axes_are_never_swapped_on_a_guess(tmp_path):
    path = saved(tmp_path, VP.T)
    with pytest.raises(ValueError, match=r"first axis.*axes=.*spacing="):
        read_model(path)
    assert_array_equal(read_model(path, spacing=10, axes="zx").vp, VP)
    assert_array_equal(read_model(path, spacing=10, shape=(7, 5)).vp, VP)
    assert_array_equal(read_model(saved(tmp_path, CUBE.transpose(1, 2, 0)), spacing=10, axes="yzx").vp, CUBE)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f8"])
def test_raw(tmp_path, dtype):
    path = tmp_path / "vp.bin"
    VP.T.astype(dtype).tofile(path)
    assert_array_equal(read_model(path, shape=(7, 5), axes="zx", spacing=10).vp, VP)
    for keywords, message in [({}, "shape="), ({"shape": (7, 5)}, "axes="), ({"shape": (7, 6)}, "truncated")]:
        with pytest.raises(ValueError, match=message):
            read_model(path, spacing=10, **keywords)


def test_raw_integers_and_swapped_sizes(tmp_path):
    path = tmp_path / "vp.bin"
    VP.astype("<i4").tofile(path)
    with pytest.raises(ValueError, match="dtype="):
        read_model(path, shape=(7, 5), spacing=10)
    assert_array_equal(read_model(path, shape=(7, 5), spacing=10, dtype="<i4").vp, np.floor(VP))
    with pytest.warns(UserWarning, match="swapped"):
        read_model(path, shape=(5, 7), axes="xz", spacing=10, dtype="<i4")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_decoding(tmp_path, encoding, end):
    (tmp_path / "t").write_bytes(f"café = 1{end}b = 2{end}".encode(encoding))
    assert read_text(tmp_path / "t") == "café = 1\nb = 2\n"


TEXTS = {
    "comma": table(VP),
    "spaces": table(VP, "  ", "{:.6e}"),
    "fortran": table(VP, " ", "{:.6E}").replace("E", "D"),
    "tabs": table(VP, "\t").replace(".", ","),
    "semicolons": "sep=;\n" + table(VP, ";").replace(".", ","),
    "decimal comma": table(VP, " ").replace(".", ","),
    "thousands": table(VP, ",", '"{:,.1f}"'),
    "german thousands": table(VP, ";", "{:,.1f}").translate(str.maketrans(",.", ".,")),
    "title and gaps": "Model 7,,,,\n# m/s\n,,,,\n" + table(VP).replace("\n", ",,\n\n"),
    "labels": ",0,1,2,3,4\n" + table(np.c_[np.arange(7), VP]),
    "one column": table(VP.reshape(-1, 1)),
    "wrapped": table([VP.ravel()[i : i + 8] for i in range(0, 35, 8)], " "),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text(tmp_path, name):
    (tmp_path / "vp.dat").write_text(TEXTS[name], "utf-16")
    shape = (7, 5) if name in ("one column", "wrapped") else None
    assert_array_equal(read_model(tmp_path / "vp.dat", spacing=10, shape=shape).vp, VP)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{x} {z} {v}"),
        ("depth,x,vp", "{z},{x},{v}"),
        ("Vp (m/s);Y;X;Z;note", "{v};7;{x};-{z};checked"),
        ("z (m) x (m) velocity (m/s)", "{z} {x} {v}"),
    ],
)
def test_text_of_points(tmp_path, header, row):
    rows = [row.format(x=100 + 20 * i, z=5 * k, v=VP[i, k]) for k in range(5) for i in range(7)]
    (tmp_path / "vp.csv").write_text("\n".join([header, *rows[::-1]]))
    model = read_model(tmp_path / "vp.csv")
    assert_array_equal(model.vp, VP)
    assert (model.spacing, model.origin) == ((20, 5), (100, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(VP).replace("1911.5", ""), "line 2, column 2"),
        (table(VP).replace("1500.5", "n/a"), "line 1, column 1"),
        (table(VP).replace(",3111.5", ""), "4 on line 2"),
        (table(np.c_[25 * np.arange(1, 8), VP]), "first column"),
        ("x,z,vp\n0,0,1500\n0,5,1600\n5,0,1500\n", "regular grid"),
        ("950;1.500\n960;1.600\n", "thousands"),
        (table(VP).replace("1911.5", "-999.25"), "-999.25"),
    ],
)
def test_bad_text(tmp_path, text, message):
    (tmp_path / "vp.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_model(tmp_path / "vp.csv", spacing=10, axes="xz", units="m/s")


def rsf(folder, header, values=VP):
    values.tofile(folder / "vp.rsf@")
    start = 'n1=5 d1=0.005 o1=0 unit1=km\nn2=7 d2=0.02 o2=1.5 unit2="km" in="/var/tmp/elsewhere/vp.rsf@"\n'
    (folder / "vp.rsf").write_text(start + header)
    return folder / "vp.rsf"


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("", VP),
        ('data_format="xdr_float" unit="km/s"', (VP / 1000).astype(">f4")),
        ('n1=7 d1=0.02 o1=1.5 label1=Distance n2=5 d2=0.005 o2=0 label2="Depth"', VP.T),
        ("d2=-0.02 o2=1.62", VP[::-1]),
        ('unit1="" unit2="" d1=5 d2=20 o2=1500', VP),
    ],
)
def test_rsf(tmp_path, header, values):
    model = read_model(rsf(tmp_path, header, values))
    assert_allclose(model.vp, VP, rtol=1e-6)
    assert (model.spacing, model.origin) == ((20, 5), (1500, 0))


def test_rsf_cube_in_one_file(tmp_path):
    header = b'n1=5 n2=7 n3=3 d1=5 d2=20 d3=30 in="stdin"\n\x0c\x0c\x04'
    (tmp_path / "vp.H").write_bytes(header + CUBE.transpose(1, 0, 2).tobytes())
    model = read_model(tmp_path / "vp.H")
    assert_array_equal(model.vp, CUBE)
    assert model.spacing == (20, 30, 5)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("n2=99999999999", "truncated"),
        ("n2=-7", "n2=-7"),
        ("d1=0,005", "d1=0,005"),
        ('unit1="" unit2=""', "may be km.*spacing=.*origin="),
        ("unit1=s", "depth"),
    ],
)
def test_bad_rsf(tmp_path, header, message):
    with pytest.raises(ValueError, match=message):
        read_model(rsf(tmp_path, header))


def test_numpy_archives_and_damage(tmp_path):
    np.savez(tmp_path / "two.npz", a=VP, b=VP + 1)
    with pytest.raises(ValueError, match=r"'a'.*'b'.*key="):
        read_model(tmp_path / "two.npz", spacing=10)
    assert_array_equal(read_model(tmp_path / "two.npz", spacing=10, key="b").vp, VP + 1)
    whole = saved(tmp_path, VP).read_bytes()
    for damaged in (whole[:-4], whole.replace(b"(7, 5), }" + b" " * 12, b"(7000000, 5000000), }")):
        (tmp_path / "vp.npy").write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated"):
            read_model(tmp_path / "vp.npy", spacing=10)


@pytest.mark.parametrize("vp", [VP, VP[:5], CUBE])
def test_judi_hdf5(tmp_path, vp):
    with pytest.importorskip("h5py").File(tmp_path / "m.h5", "w") as file:
        file.update(m=1e6 / vp.T**2, n=vp.shape, d=[10.0] * vp.ndim, o=[0.0] * vp.ndim)
    assert_allclose(read_model(tmp_path / "m.h5").vp, vp, rtol=1e-6)


def test_absurd_hdf5(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "m.h5", "w") as file:
        file.create_dataset("vp", (10**7, 10**7), "f4", chunks=(8, 8))
    with pytest.raises(ValueError, match="400 TB"):
        read_model(tmp_path / "m.h5")


def foreign_segy(path, traces, x, y):
    segyio = pytest.importorskip("segyio")
    segyio.tools.from_array2D(path, np.array(traces))
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for index in range(len(traces)):
            file.header[index].update({181: round(100 * x[index]), 185: round(100 * y[index]), 71: -100})
    return path


def test_segy_cube_in_any_trace_order(tmp_path):
    j, i = np.divmod(np.arange(21), 7)
    path = foreign_segy(tmp_path / "vp.sgy", CUBE[i, j], 5e5 + 20 * i, 6.7e6 + 30 * j)
    with pytest.raises(ValueError, match=r"20 and 30 m apart.*spacing=\(dx, dy, dz\)"):
        read_model(path)
    model = read_model(path, spacing=(20, 30, 5))
    assert_array_equal(model.vp, CUBE)
    assert model.origin == (5e5, 6.7e6, 0)


def test_segy_section_across_the_map(tmp_path):
    along = 100 + 20 * np.arange(7)[::-1]
    path = foreign_segy(tmp_path / "vp.sgy", VP[::-1], 5e5 + 0.8 * along, 6.7e6 + 0.6 * along)
    own = read_model(path, spacing=(20, 5))
    assert_array_equal(own.vp, VP[::-1])
    assert_allclose(own.line, 100 * np.array([[2.2], [1]]) * (0.8, 0.6) + (5e5, 6.7e6), rtol=0, atol=0.01)
    model = read_model(path, spacing=(20, 5), line=[(5e5, 6.7e6), (5e5 + 8, 6.7e6 + 6)])
    assert_array_equal(model.vp, VP)
    assert model.origin == pytest.approx((100, 0))


@pytest.mark.parametrize(
    ("name", "shape"), [("overthrust_model_2D", (801, 207)), ("overthrust_model", (401, 121))]
)
def test_overthrust(data_dir, name, shape):
    path = data_dir / f"models/{name}.h5"
    with pytest.raises(ValueError, match=r"'m' .*'m0' .*key="):
        read_model(path)
    model = read_model(path, key="m0")
    assert (model.shape, model.spacing) == (shape, (25, 25))
    assert_allclose(model.vp[:, :20], 1500, rtol=1e-6)
    assert model.vp[:, 20].min() > 2000


@pytest.mark.parametrize("name", ["marine", "smooth2", "start_1D"])
def test_marmousi(data_dir, name):
    path = data_dir / f"models/marmousi2_denise/marmousi_II_{name}.vp"
    assert_array_equal(
        read_model(path, shape=(500, 174), spacing=20).vp, np.fromfile(path, "<f4").reshape(500, 174)
    )
    with pytest.raises(ValueError, match="axes="):
        read_model(path, shape=(174, 500), spacing=20)


@pytest.mark.parametrize("name", ["vp", "vp_smooth"])
def test_bp_gas(data_dir, name):
    model = read_model(data_dir / f"models/bp_gas/{name}.rsf")
    assert model.spacing == (10, 10)
    assert_array_equal(
        model.vp, np.fromfile(data_dir / f"models/bp_gas/{name}.rsf@", "<f4").reshape(996, 382)
    )


def test_public_segy(data_dir):
    path = data_dir / "segy/faultVelocityModel.segy"
    with pytest.raises(ValueError, match=r"1000 in the binary header and 1 in the trace.*spacing="):
        read_model(path)
    model = read_model(path, spacing=10)
    assert (model.shape, model.vp.min(), model.vp.max()) == ((100, 100), 1985, 3208)
    with pytest.raises(ValueError, match="no velocity model"):
        read_model(data_dir / "segy/Format1lsb.sgy")
    segyio = pytest.importorskip("segyio")
    assert_array_equal(
        read_image(data_dir / "segy/Format8msb.sgy"), segyio.tools.cube(data_dir / "segy/Format8msb.sgy")
    )


def test_describe_says_what_it_can(data_dir):
    for name, keywords, parts in [
        ("segy/viking_small.segy", {}, ["4 in 2D", "600 samples at 4 ms", "z 6 m"]),
        ("segy/unit_test_shot_records_2.segy", {}, ["240 of 501", "receiver_x", "elevations="]),
        ("segy/unit_test_shot_records_2.segy", {"elevations": "depth"}, ["z 50 m"]),
        ("segy/small-lsb.su", {}, ["Seismic Unix, little-endian", "25 of 50", "dt="]),
        ("segy/faultVelocityModel.segy", {}, ["1985 to 3208", "spacing="]),
        ("models/overthrust_model.h5", {}, ["m0 (121, 401)", "key="]),
        ("models/bp_gas/vp.rsf", {}, ["996 x 382 cells of 10 x 10 m"]),
        ("models/marmousi2_denise/marmousi_II_marine.vp", {}, ["87000", "shape="]),
    ]:
        text = describe(data_dir / name, **keywords)
        assert all(part in text for part in parts), text


@pytest.mark.parametrize("top", [500.0, -120.0, 12.25, 0.003, 50000.0])
def test_segyio_finds_the_depths_of_our_models(tmp_path, top):
    write_model(tmp_path / "vp.sgy", Model(VP, 10.0, origin=(0, top)))
    with pytest.importorskip("segyio").open(tmp_path / "vp.sgy", ignore_geometry=True) as file:
        assert_allclose(file.samples, top + 10 * np.arange(5))
