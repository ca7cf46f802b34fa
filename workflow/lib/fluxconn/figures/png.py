"""A figure as a PNG file. Pillow would take ten times as long, trying five filters on each row. Private."""

import io
import struct
from typing import Any

import numpy as np
from isal import isal_zlib
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox


class _Pixels(io.BytesIO):
    """Keeps the shape of what matplotlib writes: rows x columns x RGBA."""

    def write(self, buffer: Any) -> int:
        self.values = np.array(buffer)
        return self.values.size


def png(figure: Figure, box: Bbox) -> bytes:
    """Of the part within `box`, which is in inches."""
    figure.savefig(pixels := _Pixels(), format="rgba", bbox_inches=box, dpi=figure.dpi)
    high, wide, _ = pixels.values.shape
    # Each row starts with the number of its filter, and 0 is none.
    rows = np.zeros((high, 1 + 4 * wide), dtype=np.uint8)
    rows[:, 1:] = pixels.values.reshape(high, -1)
    per_metre = round(figure.dpi / 0.0254)
    chunks = [
        b"IHDR" + struct.pack(">2I5B", wide, high, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + isal_zlib.compress(rows.tobytes(), 2),
        b"IEND",
    ]
    framed = (
        struct.pack(">I", len(own) - 4) + own + struct.pack(">I", isal_zlib.crc32(own)) for own in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
