"""A TIFF's tiles and strips as a Zarr array."""

from typing import Any

import zarr
from zarr.storage import WrapperStore


class _WholeChunks(WrapperStore):
    """From version 3.5, Zarr asks for a range of a chunk's bytes, and tifffile gives only whole chunks."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        chunk = await self._store.get(key, prototype)
        return chunk if chunk is None or byte_range is None else chunk[byte_range.start : byte_range.end]


def as_zarr(series: Any) -> Any:
    return zarr.open_array(_WholeChunks(series.aszarr(level=0)), mode="r")
