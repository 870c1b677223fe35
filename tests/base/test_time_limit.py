import sys
from concurrent.futures import ThreadPoolExecutor

import sympy

from symfem.base.time_limit import within

x = sympy.Symbol("x")


def endless():
    while True:
        try:
            sympy.expand((x + 1) ** 3)
        except Exception:
            continue


def test_quick_work_gives_its_result():
    assert within(60, lambda: sympy.integrate(2 * x, x)) == x**2


def test_an_error_gives_none():
    assert within(60, lambda: 1 / 0) is None


def test_endless_work_is_stopped_in_any_thread_and_leaves_no_tracer():
    before = sys.gettrace()
    assert within(0.05, endless) is None
    assert sys.gettrace() is before
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(within, 0.05, endless).result() is None


def test_an_outer_limit_outlives_an_inner_one():
    assert within(0.1, lambda: (within(0.01, endless), endless())) is None
