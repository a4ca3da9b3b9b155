"""Writing the time loop of any wave equation as a kernel: a C function that Devito generates.

Nothing here computes a wavefield. These classes *describe* the loop with SymPy expressions, `compiler` turns
the description into machine code once, and `propagation` calls it. `time_loop` is the place to start.

Private: use what `pylops_probe` itself exports.
"""

__all__: list[str] = []
