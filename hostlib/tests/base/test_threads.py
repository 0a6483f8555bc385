"""A worker takes its messages in order, and ends only after the last."""

import threading

from ledloom.base.threads import Worker


def test_messages_that_precede_a_stop_are_still_taken():
    worker, taken = Worker(most=3), []
    for number in range(5):
        worker.put(number)
    worker.stop()
    worker.start_for_each("test", taken.append)
    assert (worker.close(60), taken) == (True, [2, 3, 4])


def test_closing_ends_a_long_wait():
    worker = Worker()
    worker.start("test", lambda: [worker.take(600) for _ in range(2)])
    assert worker.close(60)


def test_a_worker_that_is_stuck_can_be_left_behind():
    worker, released = Worker(), threading.Event()
    worker.start("test", released.wait)
    assert not worker.close(0.01)
    released.set()
    assert worker.close(60)
