"""Stored figures, as the page embeds them."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from PIL import Image

_MOST_BYTES = 4_000_000
_WORTH_SHRINKING = 120_000
# Widths in pixels and WebP qualities, from the best down.
_LADDER = ((1500, 85), (1300, 60), (1000, 45), (700, 30), (400, 20))
# A figure's text is sized for print, and reads well on a screen at this scale.
_PIXELS_PER_INCH = 125


@dataclass
class FigureView:
    """path: the PNG. files: by kind, the paths of the figure's files under the output folder.

    `source` is empty until `embed` has run. `width` is in CSS pixels.
    """

    path: Path
    caption: str
    files: dict[str, str]
    source: str = ""
    width: int = 0


def figure_views(output: Path, place: str, captions: dict[str, str]) -> list[FigureView]:
    """`place` is the folder, under `output`, that holds figures/. `captions` are by the figures' names."""
    views = []
    for name, caption in captions.items():
        extensions = {"SVG": "svg", "PNG": "png", "Numbers": "tsv"}
        paths = {kind: f"{place}/figures/{name}.{extension}" for kind, extension in extensions.items()}
        files = {kind: path for kind, path in paths.items() if (output / path).exists()}
        views.append(FigureView(output / paths["PNG"], caption, files))
    return views


def embed(views: Sequence[FigureView]) -> None:
    """Share the page's bytes among its figures. What the small ones leave goes to the large."""
    bytes_left = _MOST_BYTES
    for done, view in enumerate(sorted(views, key=lambda view: view.path.stat().st_size)):
        share = bytes_left // (len(views) - done)
        content, kind = view.path.read_bytes(), "png"
        image = Image.open(io.BytesIO(content))
        inches = image.width / image.info.get("dpi", [_PIXELS_PER_INCH])[0]
        view.width = round(_PIXELS_PER_INCH * inches)
        if len(content) > min(share, _WORTH_SHRINKING):
            content, kind = _shrunk(image, share), "webp"
        bytes_left -= len(content)
        view.source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _shrunk(image: Image.Image, most_bytes: int) -> bytes:
    image = image.convert("RGB")
    for width, quality in _LADDER:
        image.thumbnail((width, 4 * width))
        file = io.BytesIO()
        image.save(file, "webp", quality=quality, method=1)
        if file.tell() <= most_bytes:
            break
    return file.getvalue()
