"""Threads behave as a loop would."""

import threading
from functools import partial

import pytest

import gcomp
from gcomp import threads


def test_results_come_in_order_from_several_threads():
    meeting = threading.Barrier(2, timeout=30)
    assert threads.each(lambda item: (meeting.wait(), item)[1], range(6), 2) == list(range(6))


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_stops_the_other_tasks(error):
    started, finished = threading.Event(), []

    def task(item):
        if item == 0:
            started.wait(30)
            raise error
        started.set()
        for _ in range(3_000):
            threads.checkpoint()
            threading.Event().wait(0.01)
        finished.append(item)

    with pytest.raises(error):
        threads.each(task, range(4), 2)
    assert not finished


def test_progress_shows_once_a_fit_is_long(capsys, monkeypatch, load):
    gcomp.fit("Y ~ L1 | A1", load("two_visits"), progress=True)
    assert not capsys.readouterr().err.strip()
    monkeypatch.setattr(threads, "PATIENCE", 0)
    gcomp.fit("Y ~ L1 | A1", load("two_visits"), progress=True)
    assert "fitting" in capsys.readouterr().err


@pytest.mark.parametrize("has_thread", [False, True])
def test_a_task_runs_while_the_next_is_made_and_no_more_wait(has_thread):
    meeting, events = threading.Barrier(1 + has_thread, timeout=30), []

    def task(item):
        meeting.wait()
        events.append(("ran", item))
        return item

    def tasks():
        for item in range(4):
            assert item < 2 or ("ran", item - 2) in events
            yield partial(task, item)
            meeting.wait()

    assert threads.behind(tasks(), has_thread) == [0, 1, 2, 3]


@pytest.mark.parametrize("failing", [0, 2])
def test_an_error_behind_is_raised(failing):
    with pytest.raises(ZeroDivisionError):
        threads.behind((partial(divmod, 1, item - failing) for item in range(3)), True)
