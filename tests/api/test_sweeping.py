import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from operator import attrgetter

import pytest
from problems import line

import symfem as sf

VALUES = {"k": [1, 2, 4], "f": [8, 16]}
MIDDLES = [1, 2, 0.5, 1, 0.25, 0.5]


def rod():
    return line("-(k*u')' = f", given={"k": 1, "f": 1})


def test_combinations_come_in_order_from_one_derivation():
    problem = rod()
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, None):
            assert [s(0.5) for s in problem.sweep(VALUES, executor, cells=4)] == pytest.approx(
                MIDDLES
            )
    assert problem.graph.runs["weak_form"] == problem.graph.runs["kernels"] == 1


def test_a_worker_process_derives_once():
    problem = rod()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        assert [s(0.5) for s in problem.sweep(VALUES, worker, cells=4)] == pytest.approx(MIDDLES)
        runs = worker.submit(attrgetter("graph.runs"), problem).result()
    assert (runs["weak_form"], runs["kernels"], runs["solution"]) == (1, 1, 6)


def test_a_failed_run_is_named_and_the_others_are_kept():
    with pytest.raises(sf.SolveError, match="With c = 9: Newton") as error:
        line("-u'' = c*exp(u)").sweep({"c": [0, 9, 2]}, cells=20, degree=2)
    first, failed, last = error.value.results
    assert (first(0.5), failed, last(0.5)) == (0, None, pytest.approx(0.3289524))


@pytest.mark.checked
def test_a_workers_warning_reaches_the_caller():
    with (
        ThreadPoolExecutor(1) as threads,
        pytest.warns(sf.SymfemWarning, match="With D = 0.001: The error of u"),
    ):
        line("-D*u'' + u' = 1").sweep({"D": [1, 0.001]}, threads, cells=20)


@pytest.mark.parametrize(
    ("values", "words"), [({"K": [1]}, 'mean "k"'), ({"k": 1}, "list"), ({"k": []}, "not 0")]
)
def test_bad_sweeps(values, words):
    with pytest.raises(sf.ProblemError, match=words):
        rod().sweep(values)


@pytest.mark.slow
def test_a_dask_cluster_survives_the_end_of_a_worker():
    distributed = pytest.importorskip("distributed")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(processes=True, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        executor, victim = (
            client.get_executor(),
            next(iter(cluster.workers.values())).process.process,
        )
        futures, ended = [], threading.Event()

        class Fragile:
            """Ends one worker as soon as the first run has finished."""

            def submit(self, *task):
                futures.append(executor.submit(*task))
                if len(futures) == 1:
                    futures[0].add_done_callback(end_worker)
                return futures[-1]

        def end_worker(future):
            if not all(other.done() for other in futures):
                victim._process.kill()
                ended.set()

        heat = line("u_t = k*u_xx", initial="u = sin(pi*x)")
        values = [k / 100 for k in range(1, 13)]
        solutions = heat.sweep({"k": values}, Fragile(), until=1, steps=3000, times=[1], degree=2)
    assert ended.is_set()
    assert [s(0.5) for s in solutions] == pytest.approx(
        [2.718281828459045 ** (-9.869604401089358 * k) for k in values]
    )
