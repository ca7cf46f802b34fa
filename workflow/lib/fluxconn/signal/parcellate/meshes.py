"""Carries values between HCP's 32k and 59k cortical meshes.

Both divide the faces of one icosahedron into smaller triangles, and number their vertices alike. So a vertex
of one is matched to the other's that lies nearest on that icosahedron.
"""

from functools import cache

import numpy as np

from fluxconn.core.errors import InputError

# For each number of vertices in a hemisphere, the parts into which an edge of the icosahedron is divided.
_DIVISIONS = {32_492: 57, 59_292: 77}
_A, _B = 0.850651, 0.525731
_CORNERS = np.array(
    [
        *[(-_A, 0, _B), (0, -_B, _A), (_A, 0, _B), (0, _B, _A), (-_B, -_A, 0), (_B, -_A, 0)],
        *[(_B, _A, 0), (-_B, _A, 0), (-_A, 0, -_B), (0, -_B, -_A), (_A, 0, -_B), (0, _B, -_A)],
    ]
)
# After the corners come the vertices within these edges and faces, each named by its corners in hexadecimal.
# The order was read off HCP's 32k sphere.
_PIECES = (
    "07 08 78 078 03 37 037 01 13 013 12 23 123 15 25 152 59 5a 9a 59a ab 6a 6b ab6 14 04 410 45 451 49 495 "
    "2a 5a2 26 a62 67 7b 6b7 9b 8b 89 b98 48 948 840 b87 36 673 632 ba9"
)


def on_mesh(values: np.ndarray, vertices: int) -> np.ndarray:
    """From a value for each vertex of one hemisphere's mesh to one for each of another mesh's."""
    if len(values) == vertices:
        return values
    if not {len(values), vertices} <= _DIVISIONS.keys():
        raise InputError(
            f"the data have {vertices:,} vertices in each hemisphere and the atlas {len(values):,}. "
            "Choose files on HCP's 32k or 59k mesh, or volumes, with input.variant; "
            "or give a .dlabel.nii on this mesh as atlas.image."
        )
    return values[_nearest(len(values), vertices)]


def is_standard(vertices: int) -> bool:
    return vertices in _DIVISIONS


@cache
def _nearest(among: int, to: int) -> np.ndarray:
    from scipy.spatial import KDTree

    return KDTree(lattice(among)).query(lattice(to))[1]


def lattice(vertices: int) -> np.ndarray:
    """Vertices x 3: a mesh's points on the icosahedron, pushed out to the unit sphere."""
    n = _DIVISIONS[vertices]
    edge = np.array([(n - step, step) for step in range(1, n)])
    face = np.array([(n - row - step, step, row) for row in range(1, n - 1) for step in range(1, n - row)])
    pieces = [
        (edge if len(piece) == 2 else face) @ _CORNERS[[int(corner, 16) for corner in piece]]
        for piece in _PIECES.split()
    ]
    points = np.vstack([_CORNERS, *pieces])
    return points / np.linalg.norm(points, axis=1, keepdims=True)
