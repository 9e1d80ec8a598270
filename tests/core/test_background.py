"""Work that is done beside the caller's own."""

import threading
import time

import pytest

from cavitas.core.background import in_background, is_in_background, raise_if_cancelled, spare_cores


@pytest.mark.parametrize("cores", [1, 2])
def test_its_lines_come_with_its_result(monkeypatch, cores):
    monkeypatch.setenv("CAVITAS_CORES", str(cores))
    lines = []

    def work(progress):
        progress("theirs")
        return is_in_background()

    with in_background(work, lines.append) as result:
        lines.append("ours")
        assert result() == (cores == 2)
    assert lines == ["ours", "theirs"]


def test_it_leaves_a_core_free_until_it_is_waited_for(monkeypatch):
    monkeypatch.setenv("CAVITAS_CORES", "2")
    has_counted = threading.Event()

    def work(_):
        beside = spare_cores()
        has_counted.set()
        for _ in range(3000):
            if spare_cores() > beside:
                break
            time.sleep(0.01)
        return beside, spare_cores()

    with in_background(work, print) as result:
        has_counted.wait()
        assert result() == (1, 2)


def test_it_is_called_off_when_the_caller_fails(monkeypatch):
    monkeypatch.setenv("CAVITAS_CORES", "2")
    finished, threads = [], threading.active_count()

    def work(_):
        for _ in range(3000):
            time.sleep(0.01)
            raise_if_cancelled()
        finished.append(True)

    with pytest.raises(KeyboardInterrupt), in_background(work, print):
        raise KeyboardInterrupt
    assert (finished, threading.active_count()) == ([], threads)
