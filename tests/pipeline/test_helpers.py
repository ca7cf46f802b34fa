"""A loop that is shared with forked helpers gives what `map` would, whatever becomes of them."""

import os
import sys
import time

import pytest

from fluxconn.core.errors import InputError
from fluxconn.core.helpers import shared
from fluxconn.inputs import memo

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="There are helpers only on Linux.")


def wait_for(path):
    while not path.exists():
        time.sleep(0.01)


def test_results_come_in_order_and_helpers_give_some(tmp_path):
    def work(number):
        (tmp_path / "begun").touch()
        return number**2, os.getpid()

    with shared(work, iter(range(50)), 2) as results:
        wait_for(tmp_path / "begun")
        squares, processes = zip(*results, strict=True)
    assert squares == tuple(number**2 for number in range(50))
    assert set(processes) - {os.getpid()}
    for process in set(processes) - {os.getpid()}:
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)


@pytest.mark.parametrize("fate", [lambda: os._exit(3), lambda: 1 / 0, lambda: lambda: "cannot be sent"])
def test_what_a_helper_fails_to_do_is_done_here(tmp_path, fate):
    here = os.getpid()

    def work(number):
        (tmp_path / "begun").touch()
        return -number if os.getpid() == here else fate()

    with shared(work, range(4), 1) as results:
        wait_for(tmp_path / "begun")
        assert list(results) == [0, -1, -2, -3]


@pytest.mark.parametrize("helpers", [0, 2])
@pytest.mark.parametrize("in_items", [False, True])
def test_the_results_before_an_error_are_given(helpers, in_items):
    items, given = (6 // number if in_items else number for number in (3, 2, 0, 1)), []
    with pytest.raises(ZeroDivisionError), shared(lambda number: 6 // number, items, helpers) as results:
        for result in results:
            given.append(result)
    assert given == ([3, 2] if in_items else [2, 3])


def test_looking_ahead_remembers_answers_and_leaves_errors_for_later(tmp_path, monkeypatch):
    def read(path):
        if path.name == "7":
            raise InputError("seven")
        return int(path.name)

    monkeypatch.setattr(memo, "cores", lambda: 3)
    paths, known = [tmp_path / str(number) for number in range(120)], memo.Memo()
    for path in paths:
        path.touch()
    known.look_ahead(("q", path, lambda path=path: read(path)) for path in paths)
    assert [known.get("q", path, lambda: "afresh") for path in paths] == [*range(7), "afresh", *range(8, 120)]
