"""Bounds and total variation, and a misfit, as PyProximal operators."""
