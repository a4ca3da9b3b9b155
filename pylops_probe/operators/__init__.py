"""Modelling, its Jacobian and the misfit, over all shots."""
