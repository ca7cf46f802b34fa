import zipfile

import numpy as np

from fluxconn.files.atomic import write_arrays


def test_a_large_array_is_compressed_only_if_it_shrinks(tmp_path):
    noise = np.random.default_rng(0).normal(size=(1500, 1500))
    arrays = {"noise": noise.T, "sparse": np.eye(1500), "small": noise[0]}
    write_arrays(tmp_path / "a.npz", arrays.items(), compress=True)
    with zipfile.ZipFile(tmp_path / "a.npz") as archive, np.load(tmp_path / "a.npz") as stored:
        assert [own.compress_type == zipfile.ZIP_DEFLATED for own in archive.infolist()] == [
            False,
            True,
            True,
        ]
        assert all(np.array_equal(stored[name], values) for name, values in arrays.items())
