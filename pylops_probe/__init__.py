"""Low-memory wave-equation gradients for FWI and RTM, as PyLops operators on Devito."""

import lazy_loader

# PyLops and Devito take seconds to import, which reading a file or asking for help should not wait for.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
