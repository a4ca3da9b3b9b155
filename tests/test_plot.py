from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from pylops_probe import Model, Survey, plot

MODEL = Model(1500 + np.arange(24.0).reshape(6, 4), (10, 5), (100, 0))
SURVEY = Survey(
    [[110, 5], [120, 5]], [[[100, 0], [120, 0]], [[100, 0], [101, 0], [150, 0]]], np.ones(4), 0.5, t0=1
)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_model_has_depth_down_and_cells_centred(ax):
    assert plot.model(MODEL, survey=SURVEY, ax=ax) is ax
    assert_array_equal(ax.images[0].get_array(), MODEL.vp.T)
    assert_allclose([*ax.get_xlim(), *ax.get_ylim()], [95, 155, 17.5, -2.5])
    labels = ax.get_xlabel(), ax.get_ylabel(), ax.images[0].colorbar.ax.get_ylabel()
    assert labels == ("x (m)", "Depth (m)", "Velocity (m/s)")
    assert_array_equal(ax.lines[1].get_xydata(), SURVEY.sources)


def test_a_cube_is_sliced(ax):
    cube = Model(1500 + np.arange(60.0).reshape(3, 5, 4), 10)
    plot.model(cube, y=31, ax=ax)
    assert_array_equal(ax.images[0].get_array(), cube.vp[:, 3].T)
    assert ax.get_title() == "y = 30 m"
    with pytest.raises(ValueError, match="outside"):
        plot.model(cube, y=50, ax=ax)


def test_clipping_ignores_spikes_and_zeros(ax):
    grid, image = Model(np.full((100, 100), 1500), 10), np.zeros((100, 100))
    assert plot.image(image, grid, ax=ax).images[-1].get_clim() == (-1, 1)
    image[:5], image[0, 0] = -2e-9, 1
    assert plot.image(image.ravel(), grid, ax=ax).images[-1].get_clim() == (-2e-9, 2e-9)


@pytest.mark.parametrize(
    ("shot", "rows", "label"), [(0, [0, 1], "Receiver x (m)"), (-1, [2, 3, 4], "Receiver index")]
)
def test_gather(ax, shot, rows, label):
    data = np.arange(20.0).reshape(5, 4)
    for given in (data, data.ravel(), data[rows]):
        plot.gather(given, SURVEY, shot=shot, ax=ax)
        assert_array_equal(ax.images[-1].get_array(), data[rows].T)
    assert (ax.get_xlabel(), ax.get_ylim()) == (label, (2.75, 0.75))
    with pytest.raises(ValueError, match="no shot 2"):
        plot.gather(data, SURVEY, shot=2, ax=ax)


def test_convergence(ax):
    result = SimpleNamespace(history=[SimpleNamespace(misfit=value) for value in (8, 4, 1)])
    assert_array_equal(plot.convergence(result, ax=ax).lines[0].get_ydata(), [1, 0.5, 0.125])
    assert ax.get_yscale() == "log"
    assert_array_equal(plot.convergence([2, 0], relative=False, ax=ax).lines[1].get_ydata(), [2, 0])
    with pytest.raises(ValueError, match="each iteration"):
        plot.convergence([], ax=ax)


def test_a_new_figure_changes_no_settings(tmp_path):
    import matplotlib.pyplot as plt

    matplotlib.get_backend()
    before = dict(matplotlib.rcParams)
    figure = plot.model(MODEL).figure
    figure.savefig(tmp_path / "model.png")
    plt.close(figure)
    assert dict(matplotlib.rcParams) == before
