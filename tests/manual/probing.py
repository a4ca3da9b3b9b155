"""The page's gradient in plain NumPy is ours."""

import numpy as np

import pylops_probe as pp


def distance(gradient, reference):
    """The relative L2 distance, without the outermost cells, to which we add the PML's share."""
    inner = np.s_[1:-1, 1:-1]
    return np.linalg.norm((gradient - reference)[inner]) / np.linalg.norm(reference[inner])


def check(names):
    F, in_numpy = names["F"], names["gradient"]
    unprobed = pp.Misfit(F, F(names["true_vp"]), storage=pp.Snapshots()).value_and_grad(names["vp"])[1]
    assert distance(in_numpy, names["package_gradient"]) < 0.03
    assert distance(in_numpy, unprobed) < 0.03
