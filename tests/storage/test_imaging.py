"""Imaging conditions: with every storage, and on models whose images are known."""

import functools

import numpy as np
import pylops
import pytest
from cases import (
    HIGH_RANK,
    KINDS,
    allow_poor_gradients,
    assert_adjoint,
    distance,
    inner,
    line,
    small,
    smooth_noise,
)
from scipy.ndimage import gaussian_filter

import pylops_probe as pp

pytestmark = allow_poor_gradients
NAMES = ["isic", "low-wavenumber", "up-down", "offsets", "pairs"]


def condition(name, shape):
    if name == "offsets":
        return pp.SubsurfaceOffsets([-24, 0, 36])
    if name == "pairs":
        weight = pylops.Diagonal(np.random.default_rng(0).random(shape))
        return [(pylops.FirstDerivative(shape, kind="forward"), weight), (None, pylops.Roll(shape, axis=0))]
    return name


# In 3D, "low-wavenumber" takes long to build, and only adds the products of two other conditions.
NAMES_IN_3D = [pytest.param(name, marks=[pytest.mark.slow] * (name == "low-wavenumber")) for name in NAMES]


@pytest.mark.parametrize(
    ("name", "case"),
    [(name, (2, free_surface)) for name in NAMES for free_surface in (False, True)]
    + [pytest.param(*name.values, (3, True), marks=name.marks) for name in NAMES_IN_3D],
    ids=str,
)
@pytest.mark.parametrize("storage", KINDS, ids=repr)
def test_dottest(storage, name, case):
    F, data = small(*case)
    imaging = condition(name, F.model.shape)
    assert_adjoint(F.jacobian(storage=storage, data=data, shots=[0], imaging=imaging))


@pytest.mark.parametrize("free_surface", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_every_kind_of_storage_agrees_with_full_storage(name, free_surface):
    # QR probes span no more than their data do, so here those are noise, on more traces than the rank.
    F, _ = small(2, free_surface)
    survey = pp.Survey([(203.0, 24.0)], line(np.linspace(5, 411, 40), 16.0), pp.ricker(14, 64, 0.004), 0.004)
    F = F.replace(survey=survey)
    assert F.plan().steps > HIGH_RANK * F.plan().stride  # or snapshots would stand in for the probes
    residual = F(F.model.vp + 60 * smooth_noise(F.model.shape, 1, 1.0)) - F()
    data = gaussian_filter(np.random.default_rng(0).standard_normal(residual.shape), (0, 1.5))

    def image(storage):
        imaging = condition(name, F.model.shape)
        return F.jacobian(storage=storage, data=data, imaging=imaging).H @ residual

    exact = image(pp.FullStorage())
    assert distance(image(pp.Checkpointing(3)), exact) < 1e-10
    assert distance(image(pp.BoundarySaving()), exact) < 1e-10
    assert distance(image(pp.Snapshots()), exact) < 0.005
    assert distance(image(pp.AlignedProbes(HIGH_RANK)), exact) < 0.01
    assert distance(image(pp.QRProbes(HIGH_RANK)), exact) < 0.01


@pytest.mark.parametrize("name", NAMES_IN_3D)
def test_storages_agree_in_3d(name):
    F, data = small(3, True)
    exact, *rebuilt, at_nyquist, aligned = (
        F.jacobian(storage=storage, imaging=condition(name, F.model.shape)).H @ (F() - data)
        for storage in (KINDS[0], *KINDS[2:4], pp.Snapshots(), pp.AlignedProbes(8))
    )
    assert max(distance(image, exact) for image in rebuilt) < 1e-10
    assert distance(at_nyquist, exact) < 0.005
    assert distance(aligned, exact) < 0.1


def test_identity_pair_and_zero_offset_are_cross_correlation():
    F, data = small()
    plain, pair, gathers = (
        pp.rtm(F, data, storage=pp.Snapshots(), imaging=imaging)
        for imaging in ("cross-correlation", [(None, None)], pp.SubsurfaceOffsets([12, 0]))
    )
    assert distance(inner(pair), inner(plain)) < 1e-10
    assert distance(gathers[1], pair) < 1e-12


def surveyed(vp):
    sources, spread = line(np.linspace(150, 850, 8), 10.0), line(np.arange(0, 1001, 20), 10.0)
    survey = pp.Survey(sources, spread, pp.ricker(16, 190, 0.004), 0.004)
    return pp.Modeling(pp.Model(vp, 10.0), survey, vmax=3600, space_order=4, absorbing_cells=20)


@functools.cache
def two_reflectors():
    """A fast row at cell 25 and a slow one at cell 40, and their reflections."""
    vp = np.full((101, 56), 2000.0)
    F = surveyed(vp)
    vp[:, 25], vp[:, 40] = 2100, 1900
    return F, F(vp) - F()


@pytest.mark.parametrize("imaging", ["cross-correlation", "isic", "up-down"])
def test_reflectors_have_the_right_depth_and_polarity(imaging):
    profile = pp.rtm(*two_reflectors(), imaging=imaging)[40:61].mean(axis=0)
    assert 15 + profile[15:33].argmax() == 25
    assert 33 + profile[33:].argmin() == 40
    assert profile[25] > -profile[15:33].min()
    assert -profile[40] > profile[33:].max()


def test_isic_and_its_complement_sum_to_cross_correlation():
    plain, isic, low = (
        pp.rtm(*two_reflectors(), storage=pp.Snapshots(), imaging=imaging)[5:-5, 8:-5]
        for imaging in ("cross-correlation", "isic", "low-wavenumber")
    )
    assert distance(isic + low, plain) < 0.05


def test_isic_and_up_down_remove_the_backscatter_over_a_sharp_contrast():
    vp = np.where(np.arange(56) < 40, 2000.0, 3500.0) * np.ones((101, 1))
    F = surveyed(vp)
    reflections = F() - F(np.full_like(vp, 2000))

    def backscatter(imaging):
        image = pp.rtm(F, reflections, storage=pp.Snapshots(), imaging=imaging)
        reflector = np.ptp(image[30:71, 36:45].mean(axis=0))
        return np.abs(gaussian_filter(image[30:71, 10:30], 3)).mean() / reflector

    plain = backscatter("cross-correlation")
    assert backscatter("isic") < 0.1 * plain
    assert backscatter("up-down") < 0.2 * plain


def test_gathers_focus_at_zero_offset_only_with_the_right_velocity():
    F, data = two_reflectors()
    offsets = np.arange(-120, 121, 20)

    def focus(factor):
        G = F.replace(model=pp.Model(factor * F.model.vp, 10.0))
        gathers = pp.rtm(G, data, storage=pp.Snapshots(), imaging=pp.SubsurfaceOffsets(offsets))
        energy = (gathers[:, 40:61, 15:] ** 2).sum(axis=(1, 2))
        return energy[offsets == 0][0] / energy.sum()

    right = focus(1.0)
    assert right > 3 / len(offsets)
    assert max(focus(0.95), focus(1.05)) < 0.9 * right
