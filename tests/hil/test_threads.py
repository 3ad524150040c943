import threading

import pytest

from hil._threads import JobThread


def test_jobs_run_in_order_and_a_failure_comes_back_once():
    thread, done = JobThread(), []
    for job in (lambda: done.append(1), lambda: done.append(2), lambda: 1 / 0):
        thread.submit(job)
    with pytest.raises(ZeroDivisionError):
        thread.finish()
    assert isinstance(thread.start(lambda: 1 / 0).exception(), ZeroDivisionError)
    assert (done, thread.backlog) == ([1, 2], 0)


def test_closing_waits_for_the_job_that_has_begun_and_drops_the_rest():
    thread, begun, done = JobThread(), threading.Event(), []
    dropped = threading.Event()
    thread.submit(lambda: (begun.set(), dropped.wait(60), done.append(1)))
    thread.submit(lambda: done.append(2))
    thread._submitted[-1].add_done_callback(lambda _: dropped.set())
    begun.wait(60)
    thread.close()
    assert done == [1]
    assert thread.start(lambda: done).result() == [1]


def test_the_thread_ends_once_nothing_holds_it():
    running = JobThread().start(threading.current_thread).result()
    running.join(60)
    assert not running.is_alive()
