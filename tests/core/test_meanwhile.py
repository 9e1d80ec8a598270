"""Work that is done beside the caller's own."""

import threading
import time

import pytest

from cavitas.core.meanwhile import check_still_wanted, is_beside, meanwhile


@pytest.mark.parametrize("cores", [1, 2])
def test_its_lines_come_with_its_result(monkeypatch, cores):
    monkeypatch.setenv("CAVITAS_CORES", str(cores))
    lines = []

    def work(progress):
        progress("theirs")
        return is_beside()

    with meanwhile(work, lines.append) as result:
        lines.append("ours")
        assert result() == (cores == 2)
    assert lines == ["ours", "theirs"]


def test_it_is_called_off_when_the_caller_fails(monkeypatch):
    monkeypatch.setenv("CAVITAS_CORES", "2")
    finished, threads = [], threading.active_count()

    def work(_):
        for _ in range(3000):
            time.sleep(0.01)
            check_still_wanted()
        finished.append(True)

    with pytest.raises(KeyboardInterrupt), meanwhile(work, print):
        raise KeyboardInterrupt
    assert (finished, threading.active_count()) == ([], threads)
