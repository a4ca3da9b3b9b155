"""Import PyLops before anything else does, keeping the user's matplotlib settings.

With Devito installed, PyLops imports Devito's examples, which set the font and figure sizes.
"""

import matplotlib

with matplotlib.rc_context():
    import pylops  # noqa: F401
