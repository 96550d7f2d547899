"""Refuse at once what would not fit in memory."""

import psutil

_TILE_IT = "Give the image as a Dask or Zarr array, which is worked on chunk by chunk, or crop it."


def available_memory() -> int:
    return int(psutil.virtual_memory().available)


def require_memory(size: float, what: str = "The map", remedy: str = _TILE_IT) -> None:
    if size > 1e8 and size > (available := available_memory()):
        raise MemoryError(f"{what} needs {size / 1e9:.1f} GB, but {available / 1e9:.1f} GB is free. {remedy}")
