"""Import PyLops before anything else does, keeping the user's matplotlib settings.

With Devito installed, PyLops imports Devito's examples, which set the font and figure sizes. It also imports
PyTorch, and so OpenMP.
"""

import matplotlib

from ._affinity import cores_kept

with matplotlib.rc_context(), cores_kept():
    import pylops  # noqa: F401
