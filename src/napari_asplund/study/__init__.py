"""The user's work: a probe, images, their counts and corrections, and the file that keeps them.

No Qt and no napari.
"""

import lazy_loader

# The names are in __init__.pyi. Each loads when first used, so that importing the package stays quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
