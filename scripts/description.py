"""At build time, make the README into the description that PyPI and the napari hub show.

They cannot follow relative links, so those are made to point at this version's tag in the repository.
"""

import re
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface

_RELATIVE_LINK = re.compile(r"(!?)\[([^]]*)\]\((?!\w+:|#)([^)]+)\)")


def description(readme: str, repository: str, tag: str) -> str:
    """With no repository, links become plain words, and pictures are left out."""

    def absolute(link: re.Match[str]) -> str:
        is_picture, words, path = link.groups()
        if not repository:
            return "" if is_picture else words
        return f"{is_picture}[{words}]({repository}/{'raw' if is_picture else 'blob'}/{tag}/{path})"

    return _RELATIVE_LINK.sub(absolute, readme)


class DescriptionHook(MetadataHookInterface):
    """Its one setting is `repository`, in pyproject.toml."""

    def update(self, metadata: dict[str, Any]) -> None:
        root, repository = Path(self.root), self.config["repository"].rstrip("/")
        version = re.findall(r'"(.+)"', (root / "src/napari_asplund/_version.py").read_text("utf-8"))[-1]
        text = description((root / "README.md").read_text("utf-8"), repository, f"v{version}")
        metadata["readme"] = {"content-type": "text/markdown", "text": text}
        pages = {"Source Code": "", "Bug Tracker": "/issues", "Documentation": f"/tree/v{version}#manual"}
        metadata["urls"] = {name: repository + path for name, path in pages.items() if repository}
