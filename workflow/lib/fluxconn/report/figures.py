"""Stored figures, as the page embeds them and links to their files."""

import base64
from pathlib import Path
from urllib.parse import quote


def figure_views(folder: Path, place: str, captions: dict[str, str]) -> list[dict[str, str]]:
    """`place` is the folder's path from the page."""
    return [
        {
            "png": base64.b64encode((folder / "figures" / f"{name}.png").read_bytes()).decode(),
            "caption": caption,
            "link": quote(f"{place}/figures/{name}"),
        }
        for name, caption in captions.items()
    ]
