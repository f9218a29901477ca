from contextlib import ExitStack
from threading import Thread

import sklearn.ensemble  # noqa: F401  (which loads OpenMP)
from threadpoolctl import threadpool_info, threadpool_limits

from ppls_nb.support.threads import one_blas_thread


def limits():
    return {library["filepath"]: library["num_threads"] for library in threadpool_info()}


def test_holders_in_two_threads_leave_every_limit_as_it_was():
    with threadpool_limits(2):
        before, first, second = limits(), ExitStack(), ExitStack()
        first.enter_context(one_blas_thread())
        second.enter_context(one_blas_thread())
        assert set(limits().values()) == {1}
        first.close()
        last = Thread(target=second.close)
        last.start()
        last.join()
        assert limits() == before
