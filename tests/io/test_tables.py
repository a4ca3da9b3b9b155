"""Tables lose no row, and take no column for another."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pylops_probe.io import read_model
from pylops_probe.io._segy.depth_headers import as_topography
from pylops_probe.io._tables.columns import positions_in, read_signal
from pylops_probe.io._tables.table import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POINTS = [(300.5, 20), (600, 25), (900, 30)]


def read_positions(path):
    return positions_in(read_table(path))


def saved(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return folder / "t.csv"


def rows(form):
    return "".join(
        form.format(x=x, z=z, k=k, up=-z, km=x / 1000) + "\n" for k, (x, z) in enumerate(POINTS, 1)
    )


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", "{x} {z}"),
        ("z,x", "{z},{x}"),
        ("# z x", "{z} {x}"),
        ("# z,x", "{z} {x}"),
        ("# shots of line seven", "{x} {z}"),
        ("Survey 2024\nid,x,z", "{k},{x},{z}"),
        ("Line,7\nx,z", "{x},{z}"),
        (",x,z", "{k},{x},{z}"),
        ("Station;Depth [m];Remark;Source X", "S{k};{z};ok 2 go;{x}"),
        ("name a b x z", "S{k} good wet {x} {z}"),
        ("sz sx", "{z} {x}"),
        ("SourceDepth,SourceX,WaterDepth", "{z},{x},400"),
        ("x,elevation", "{x},{up}"),
        ("shot,y,x", "{k},{z},{x}"),
        ("x_km,z_m", "{km},{z}"),
        ("depth,x\nm,km", "{z},{km}"),
        ("z (m)  x (m)\n-----  -----", "{z} {x}"),
        ("x,z,remark", "{x},{z}"),
        ("Shot list", "{x} {z}"),
        ("# z x\n# in metres", "{z} {x}"),
        ("Abstand,Tiefe", "{x},{z}"),
    ],
)
def test_positions(tmp_path, header, form):
    assert_allclose(read_positions(saved(tmp_path, f"{header}\n{rows(form)}END\n")), POINTS)


@given(
    order=st.permutations(["x", "y", "z", "id", "gain"]),
    separator=st.sampled_from([",", ";", "\t", " ", "|"]),
    comment=st.booleans(),
)
def test_named_columns_in_any_order(tmp_path_factory, order, separator, comment):
    columns = dict(zip(["x", "y", "z", "id", "gain"], np.arange(20).reshape(5, 4) * 1.5, strict=True))
    lines = [separator.join(order), *(separator.join(str(columns[n][k]) for n in order) for k in range(4))]
    path = saved(tmp_path_factory.getbasetemp(), "# " * comment + "\n".join(lines))
    assert_array_equal(read_positions(path).T, [columns[name] for name in "xyz"])


@pytest.mark.parametrize("header", ["", "x,z\n"])
@pytest.mark.parametrize("separator", ", ")
@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("bad", ["n/a,20", "x12,20", "300,?", "NA,NA", "#N/A,#N/A", "-,-", "300m,20m", "300"])
def test_a_bad_row_is_refused_wherever_it_is(tmp_path, header, separator, place, bad):
    lines = rows("{x},{z}").splitlines()
    lines.insert(place, bad)
    with pytest.raises(ValueError, match=f"line {place + 1 + bool(header)}"):
        read_positions(saved(tmp_path, (header + "\n".join(lines)).replace(",", separator)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sx,sz,gx,gz\n" + rows("{x},{z},1,2"), "'sx' and 'gx'"),
        ("id,a,b\n" + rows("{k},{x},{z}"), "Name them"),
        ("name,x,z\n" + rows("S{k},{x},{z}") + "Total,1800.5,75", "summary on line 5"),
        ("x,y,z\nlost,20,\n" + rows("{x},0,{z}"), "line 2"),
        ("n/a,20,\n" + rows("{x},0,{z}"), "line 1"),
        ("depth,foo\n" + rows("{z},{x}"), "Name them"),
        ("x,z\n" + rows("{k},{x},{z}"), "2 values in its header but 3 on line 2"),
        ("x,z\n" + rows("{x},{z}") + "lost,lost", "line 5"),
        ("x,z\nlost,lost\n" + rows("{x},{z}"), "line 2"),
    ],
)
def test_columns_in_doubt(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_positions(saved(tmp_path, text))


def test_columns_that_may_be_meant_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="counts the rows"):
        read_positions(saved(tmp_path, rows("{k},{x},{z}")))
    with pytest.warns(UserWarning, match="line 1 is skipped"):
        assert_allclose(read_positions(saved(tmp_path, "Line 7\n" + rows("{x} {z}"))), POINTS)
    with pytest.warns(UserWarning, match="elevation is left out"):
        read_positions(saved(tmp_path, "x,elevation,depth\n" + rows("{x},100,{z}")))


@pytest.mark.parametrize(
    ("header", "form", "step"),
    [
        ("", "{t} {a}", 0.002),
        ("amplitude,time", "{a},{t}", 0.002),
        ("sample;Time (ms);Amplitude;Phase", "{k};{ms};{a};0", 0.002),
        ("# t[s] p", "{t} {a}", 0.002),
        (",amplitude", "{k},{a}", None),
        ("wavelet", "{a}", None),
    ],
)
def test_wavelets(tmp_path, header, form, step):
    pulse = [0.0, 0.5, -1.25, 0.25]
    lines = [form.format(k=k, t=0.002 * k, ms=2 * k, a=a) for k, a in enumerate(pulse)]
    times, samples = read_signal(saved(tmp_path, "\n".join([header, *lines])))
    assert_array_equal(samples.ravel(), pulse)
    assert times is None if step is None else np.allclose(times, step * np.arange(4))


def test_topography_and_models_by_name(tmp_path):
    assert_allclose(as_topography(saved(tmp_path, "elevation,id,distance\n" + rows("{z},{k},{x}"))), POINTS)
    cells = [f"2,{1500 + 100 * k + i},{10 - 5 * k},{i / 50}" for i in range(3) for k in range(4)]
    model = read_model(saved(tmp_path, "\n".join(["rho,Vp,elevation (m),x (km)", *cells])))
    assert_array_equal(model.vp, 1500 + 100 * np.arange(4) + np.arange(3)[:, None])
    assert (model.spacing, model.origin) == ((20, 5), (0, -10))


@pytest.mark.parametrize("text", ['x,z\n"1,200",10\n"1,350",12\n', "x;z\n1.200;10\n1.350;12\n"])
def test_a_mark_that_may_separate_thousands_is_questioned(tmp_path, text):
    with pytest.warns(UserWarning, match="is read as 1.2"):
        read_positions(saved(tmp_path, text))


def test_a_northing_is_no_depth(tmp_path):
    path = saved(tmp_path, "easting,northing\n" + rows("{x},{z}"))
    for read in (read_positions, as_topography):
        with pytest.raises(ValueError, match="none is a height"):
            read(path)
