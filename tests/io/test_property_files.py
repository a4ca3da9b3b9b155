"""Rock properties and the surface from files: the right array, grid, unit and sign."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import pylops_probe as pp
from pylops_probe.io import read_model, read_property, write_model

h5py = pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("error")

X, Z = np.indices((41, 31))
VP, RHO = 1500.0 + 30 * Z + X, 1700.0 + 20 * Z + 2 * X
MODEL = pp.Model(VP, 10)


def rsf(path, values, header):
    sizes = f'n1={values.shape[1]} n2={values.shape[0]} unit1=m unit2=m data_format=native_float in="stdin" '
    path.write_bytes(f"{sizes}{header}\n\f\f\4".encode() + values.astype("f4").tobytes())
    return path


def test_the_array_or_column_that_is_named_like_the_property_is_taken(tmp_path):
    write_model(tmp_path / "own.h5", MODEL.replace(density=RHO))
    np.savez(tmp_path / "a.npz", vel=VP, RHOB=RHO / 1000, notes={"by": "me"})
    scipy.io.savemat(tmp_path / "a.mat", {"earth": {"vp": VP.T, "rho": RHO.T}})
    rows = np.c_[10 * X.ravel(), 10 * Z.ravel(), VP.ravel(), RHO.ravel() / 1000]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", comments="", header="x,z,vp (m/s),density (g/cc)")
    for name in ("own.h5", "a.npz", "a.mat", "a.csv"):
        assert_allclose(read_property(tmp_path / name, "density", MODEL), RHO)
        with pytest.raises(ValueError, match=r"key=|Name the one"):
            read_property(tmp_path / name, "epsilon", MODEL)
    assert_array_equal(read_model(tmp_path / "a.npz", spacing=10).vp, VP)


@pytest.mark.parametrize(
    ("name", "stored", "unit", "value"),
    [
        ("density", 2.1, "", 2100),
        ("density", 131.1, "lb/ft3", 2100),
        ("tilt", 30, "", np.pi / 6),
        ("tilt", 2, "degrees", np.pi / 90),
        ("tilt", 0.5, "", 0.5),
        ("epsilon", 1.5, "percent", 0.015),
        ("q", 0.02, "1/Q", 50),
    ],
)
def test_units(tmp_path, name, stored, unit, value):
    path = rsf(tmp_path / "a.rsf", np.full(VP.shape, stored), f'd1=10 d2=10 unit="{unit}"')
    assert_allclose(read_property(path, name, MODEL), value, rtol=1e-4)


def test_a_file_in_the_unit_of_another_property_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no unit of density"):
        read_property(rsf(tmp_path / "a.rsf", VP, 'd1=10 d2=10 unit="m/s"'), "density", MODEL)


def test_a_property_is_interpolated_from_its_own_grid(tmp_path):
    coarse = rsf(tmp_path / "a.rsf", RHO[::2, ::3], "d1=30 d2=20")
    assert_allclose(read_property(coarse, "density", MODEL), RHO, rtol=1e-6)
    moved = rsf(tmp_path / "b.rsf", RHO, "d1=10 d2=10 o2=200")
    with pytest.warns(UserWarning, match="Along x it covers 200 to 600 m"):
        assert_array_equal(read_property(moved, "density", MODEL)[20:], RHO[:21])
    assert_array_equal(read_property(moved, "density", MODEL, origin=0), RHO)
    with pytest.raises(ValueError, match="origin="):
        read_property(rsf(tmp_path / "c.rsf", RHO, "d1=10 d2=10 o2=9000"), "density", MODEL)


def test_an_upside_down_density_is_questioned(tmp_path):
    np.save(tmp_path / "a.npy", RHO[:, ::-1])
    with pytest.warns(UserWarning, match="upside down"):
        read_property(tmp_path / "a.npy", "density", MODEL)
    assert_array_equal(read_property(tmp_path / "a.npy", "density", MODEL, axes="x-z"), RHO)


def test_coordinate_vectors_beside_the_array(tmp_path):
    x, z = 1000 + 10.0 * X[:, 0], 5.0 * Z[0]
    scipy.io.savemat(tmp_path / "m.mat", {"vel": VP.T, "x": x, "z": z})
    np.savez(tmp_path / "m.npz", model=VP[:, ::-1], x_km=x / 1000, elevation=-z[::-1])
    with h5py.File(tmp_path / "m.nc", "w") as file:
        file["vp"], file["depth"], file["x"] = VP[:31].T, z / 1000, x[:31]
        file["depth"].attrs["units"] = "km"
        for axis, name in enumerate(("depth", "x")):
            file[name].make_scale(name)
            file["vp"].dims[axis].attach_scale(file[name])
    for name in ("m.mat", "m.npz", "m.nc"):
        model = read_model(tmp_path / name)
        assert (model.spacing, model.origin) == ((10, 5), (1000, 0))
        assert_array_equal(model.vp, VP[: len(model.vp)])
    np.savez(tmp_path / "counted.npz", vp=VP, x=1 + X[:, 0], z=1 + Z[0])
    assert read_model(tmp_path / "counted.npz", spacing=10).origin == (0, 0)


@pytest.mark.parametrize(
    ("header", "rows"),
    [("x,depth", [20, 60]), ("x,z", [20, 60]), ("", [20, 60]), ("x,elevation (m)", [80, 40])],
)
def test_a_surface_has_the_sign_that_its_header_names(tmp_path, header, rows):
    (tmp_path / "g.csv").write_text(f"{header}\n0,{rows[0]}\n400,{rows[1]}\n")
    assert_allclose(read_property(tmp_path / "g.csv", "surface", MODEL, datum=100), 20 + X[:, 0])


def test_a_surface_in_3d_from_scattered_points(tmp_path):
    points = np.r_[[(0, 0), (0, 90), (110, 0), (110, 90)], np.random.default_rng(0).uniform(0, 90, (20, 2))]
    np.savetxt(
        tmp_path / "g.csv",
        np.c_[points, -10 - points @ [0.1, 0.2]],
        delimiter=",",
        comments="",
        header="x,y,elevation",
    )
    surface = read_property(tmp_path / "g.csv", "surface", pp.Model(np.full((12, 10, 12), 2000.0), 10))
    i, j = np.indices((12, 10))
    assert_allclose(surface, 10 + i + 2 * j)


@pytest.mark.parametrize("filler", [np.nan, 0, -999.25, 1e30])
@pytest.mark.parametrize("name", ["a.npy", "a.txt"])
def test_values_above_the_surface_never_matter(tmp_path, filler, name):
    stored = np.where(Z < 4, filler, VP / 1000).T
    (np.save if name == "a.npy" else np.savetxt)(tmp_path / name, stored)
    model = read_model(tmp_path / name, spacing=10, axes="zx", surface=35)
    assert_allclose(model.vp[:, 4:], VP[:, 4:])
    with pytest.raises(ValueError, match="below the surface"):
        read_model(tmp_path / name, spacing=10, axes="zx", surface=15)


def test_missing_values_in_the_air_are_not_interpolated_into_the_rock(tmp_path):
    fine = np.where(np.arange(61) < 8, np.nan, np.full((81, 1), 2000.0))
    model = MODEL.replace(surface=38)
    density = read_property(rsf(tmp_path / "a.rsf", fine, "d1=5 d2=5"), "density", model)
    assert_allclose(model.replace(density=density).density, 2000)


def columns(path, header, *values):
    np.savetxt(
        path, np.column_stack([np.ravel(v) for v in values]), delimiter=",", comments="", header=header
    )
    return path


@pytest.mark.parametrize(
    ("name", "label", "stored", "value"), [("tilt", "tilt_deg", 2, np.pi / 90), ("q", "1/Q", 0.02, 50)]
)
def test_a_unit_in_the_name(tmp_path, name, label, stored, value):
    path = columns(tmp_path / "a.csv", f"x,z,vp,{label}", 10 * X, 10 * Z, VP, stored + 0 * VP)
    assert_allclose(read_property(path, name, MODEL), value)


def test_another_property_is_not_taken_for_the_one_that_is_wanted(tmp_path):
    np.savez(tmp_path / "a.npz", vs=VP / 2)
    for path in (tmp_path / "a.npz", columns(tmp_path / "a.csv", "x,z,vs", 10 * X, 10 * Z, VP / 2)):
        with pytest.raises(ValueError, match="density"):
            read_property(path, "density", MODEL)
        with pytest.warns(UserWarning, match="'vs' is read as the P velocity"):
            read_model(path, spacing=10)


def test_a_null_value_in_the_air_does_not_hide_the_unit(tmp_path):
    np.save(tmp_path / "a.npy", np.where(Z < 4, -999.25, RHO / 1000))
    assert_allclose(
        read_property(tmp_path / "a.npy", "density", MODEL.replace(surface=35))[:, 4:], RHO[:, 4:]
    )


def test_steps_without_a_unit_are_in_the_one_that_suits_the_model(tmp_path):
    path = rsf(tmp_path / "a.rsf", 1700.0 + 40 * Z + 4 * X, 'd1=0.02 d2=0.02 unit1="" unit2=""')
    assert_allclose(read_property(path, "density", MODEL), RHO, rtol=1e-6)


def test_a_property_at_zero_beside_a_model_that_is_not(tmp_path):
    model = pp.Model(VP, 10, origin=(200, 0))
    np.savez(tmp_path / "a.npz", rho=RHO, x=10.0 * X[:, 0], z=10.0 * Z[0])
    with pytest.warns(UserWarning, match="Along x it covers 0 to 400 m"):
        assert_allclose(read_property(tmp_path / "a.npz", "density", model)[:21], RHO[20:])
    with pytest.warns(UserWarning, match="Its origin is 0"):
        assert_allclose(read_property(rsf(tmp_path / "a.rsf", RHO, "d1=10 d2=10"), "density", model), RHO)


def test_positions_in_other_forms(tmp_path):
    x, z = 1000 + 10.0 * X[:, 0], 10.0 * Z[0] - 100
    scipy.io.savemat(tmp_path / "mesh.mat", {"c": VP.T, "X": 1000 + 10.0 * X.T, "Z": 10.0 * Z.T - 100})
    np.savez(tmp_path / "edges.npz", vp=VP, x=np.r_[x, 1410] - 5, z=np.r_[z, 210] - 5)
    rsf(tmp_path / "up.rsf", VP[:, ::-1], "d1=10 o1=-200 label1=Elevation d2=10 o2=1000")
    with h5py.File(tmp_path / "packed.nc", "w") as file:
        file["vp"], file["x"], file["z"] = (2 * (VP.T - 1000)).astype("i2"), x, -z
        file["vp"].attrs.update(scale_factor=[0.5], add_offset=[1000.0])
        file["z"].attrs["positive"] = "up"
    for path in tmp_path.iterdir():
        model = read_model(path)
        assert (model.spacing, model.origin) == ((10, 10), (1000, -100))
        assert_array_equal(model.vp, VP)


@pytest.mark.parametrize("beside", [{"x0": 1000}, {"origin": [1000, 0]}, {"x": 1000 + 10 * X[:, 0]}])
def test_an_origin_that_is_not_used_is_named(tmp_path, beside):
    np.savez(tmp_path / "m.npz", vp=VP, **beside)
    with pytest.warns(UserWarning, match="Give origin="):
        read_model(tmp_path / "m.npz", spacing=10)
    assert read_model(tmp_path / "m.npz", spacing=10, origin=(1000, 0)).origin == (1000, 0)


@pytest.mark.parametrize("name", ["alt", "z (m a.s.l.)", "masl", "RL", "z_up", "Höhe"])
def test_the_surveyors_words_for_an_elevation(tmp_path, name):
    (tmp_path / "g.csv").write_text(f"x,{name}\n0,80\n400,40\n", encoding="utf-8")
    assert_allclose(read_property(tmp_path / "g.csv", "surface", MODEL, datum=100), 20 + X[:, 0])


@pytest.mark.parametrize("shape", [(5,), (5, 4)])
def test_a_surface_from_arrays(tmp_path, shape):
    model, places = pp.Model(np.full((*shape, 9), 2000.0), 10), 10.0 * np.indices(shape)
    ground = 5 + 0.2 * places[0] + 0.1 * places[-1]
    write_model(tmp_path / "own.h5", model.replace(surface=ground))
    np.save(tmp_path / "plain.npy", ground)
    np.savetxt(tmp_path / "plain.txt", ground)
    np.savez(tmp_path / "up.npz", elevation=100 - ground.T)
    vectors = {letter: 10.0 * np.arange(size)[::-1] for letter, size in zip("xy", shape, strict=False)}
    scipy.io.savemat(tmp_path / "placed.mat", {"topo": 100 - np.flip(ground).T, **vectors})
    for path in tmp_path.iterdir():
        assert_allclose(read_property(path, "surface", model, datum=100), ground)


@pytest.mark.parametrize("axes", ["xz", "zx"])
@pytest.mark.parametrize("labelled", [False, True])
def test_blank_cells_in_the_air_keep_their_place(tmp_path, axes, labelled):
    cells = np.where(2 + X // 20 > Z, "", VP.astype(str))
    rows = (cells if axes == "xz" else cells.T).tolist()
    if labelled:  # as pandas writes them
        rows = [["", *map(str, range(len(rows[0])))], *([str(k), *row] for k, row in enumerate(rows))]
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, rows)))
    model = read_model(tmp_path / "a.csv", spacing=10, axes=axes, surface=35)
    assert_array_equal(model.vp[:, 4:], VP[:, 4:])


def test_points_in_the_air_need_not_be_listed(tmp_path):
    rock = X // 20 <= Z
    path = columns(tmp_path / "a.csv", "x,z,vp", 10 * X[rock], 10 * Z[rock], VP[rock])
    assert_array_equal(read_model(path, surface=35).vp[:, 4:], VP[:, 4:])
    with pytest.raises(ValueError, match="do not fill"):
        read_model(path)
