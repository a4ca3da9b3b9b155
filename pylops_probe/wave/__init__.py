"""Devito: the equation, its boundaries, cached kernels and the sweeps of one shot."""
