"""The limit on BLAS's threads, which a fit must leave as it found it."""

from concurrent.futures import ThreadPoolExecutor

import threadpoolctl

from ggjax.regression.model._blocks import _pools, blas_threads_for


def threads():
    return {each["num_threads"] for each in _pools().select(user_api="blas").info()}


def test_fits_that_overlap_in_threads_lift_the_limit():
    # A thread that has ended has no say, so this sets the count and leaves it for others to change.
    with ThreadPoolExecutor(1) as passing:
        original = passing.submit(threadpoolctl.threadpool_limits, 2, "blas").result()
    before, fits = threads(), [blas_threads_for(3), blas_threads_for(3)]
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        for thread, fit in zip((first, second), fits, strict=True):
            thread.submit(fit.__enter__).result()
        during = first.submit(threads).result()
        for thread, fit in zip((first, second), fits, strict=True):  # the first in is the first out
            thread.submit(fit.__exit__, None, None, None).result()
        after = first.submit(threads).result()
    with ThreadPoolExecutor(1) as passing:
        passing.submit(original.restore_original_limits).result()
    assert during <= {1}
    assert after == before
