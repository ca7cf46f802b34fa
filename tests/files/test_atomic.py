import zipfile

import numpy as np
import pytest

from fluxconn.files.atomic import recording, without_waiting, write_arrays, write_text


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


def test_files_that_are_not_waited_for_appear_in_order_and_none_after_a_failure(tmp_path):
    paths = [tmp_path / str(number) for number in range(80)]
    paths[70].mkdir()
    with recording() as written, pytest.raises(IsADirectoryError), without_waiting():
        for path in paths:
            write_text(path, path.name)
    assert written == paths[:70] and all(path.read_text() == path.name for path in written)
    assert set(tmp_path.iterdir()) == set(paths[:71])
