"""Template matching with Asplund's distance in the Logarithmic Image Processing model."""

import lazy_loader

# The names are in __init__.pyi. Each loads when first used, so that a widget loads only its own part.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
