"""The map over tasks."""

import _thread
import threading
import time

import pytest

from gspsx._common import tasks


def test_an_interrupt_stops_the_running_tasks():
    running, stopped = threading.Event(), threading.Event()

    def endless(_):
        running.set()
        try:
            for _ in range(3000):
                tasks.checkpoint()
                time.sleep(0.01)
        except BaseException:
            stopped.set()
            raise

    threading.Thread(target=lambda: running.wait() and _thread.interrupt_main()).start()
    with pytest.raises(KeyboardInterrupt):
        tasks.run(endless, [1, 2, 3])
    assert stopped.wait(20)


def test_the_environment_sets_the_number_of_threads(monkeypatch):
    monkeypatch.setenv("GSPSX_NUM_THREADS", "7")
    assert tasks.cores() == 7
