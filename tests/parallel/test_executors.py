"""Executors and threads. Every worker is a local process that the test starts."""

import concurrent.futures
import multiprocessing
import os
import signal
import subprocess
import tempfile
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pylops
import pytest
from cases import shot_of
from threadpoolctl import threadpool_info, threadpool_limits

import pylops_probe as pp
from pylops_probe.compiler import kernel, toolchain
from pylops_probe.operators.modeling import engine_of
from pylops_probe.parallel import executors

pytestmark = [
    pytest.mark.filterwarnings("ignore::pylops_probe.PoorGradientWarning"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]

x, z = np.ogrid[:40, :30]
START = np.full((40, 30), 2000.0)
CHANGE = 150 * np.exp(-((x - 20) ** 2 + (z - 15) ** 2) / 30)
STORAGE = pp.AlignedProbes(8)
NSHOTS = 6
PATIENCE = 300  # s, after which a hang fails its test
FORK, SPAWN = multiprocessing.get_context("fork"), multiprocessing.get_context("spawn")


def modeling(nshots=NSHOTS, vp=START, **options):
    sources = np.column_stack([np.linspace(30, 360, nshots), np.full(nshots, 20.0)])
    counts = [7 + shot % 3 for shot in range(nshots)]
    receivers = [np.column_stack([np.linspace(10, 380, n), np.full(n, 270.0)]) for n in counts]
    survey = pp.Survey(sources, receivers, pp.ricker(15.0, 100, 0.004), 0.004)
    return pp.Modeling(pp.Model(vp, spacing=(10.0, 10.0)), survey, absorbing_cells=12, **options)


def evaluate(F, data):
    J = F.jacobian(storage=STORAGE)
    results = {"F": F(), "J": J @ CHANGE}
    assert len(J._born.kept) == NSHOTS
    results |= {"J.H, kept": J.H @ data, "J, kept": J @ CHANGE}
    results["misfit"], results["gradient"] = pp.Misfit(F, data, storage=STORAGE).value_and_grad(START)
    results["rtm"] = pp.rtm(F, data, storage=pp.QRProbes(8), subtract=True)
    results["fwi"] = pp.fwi(F, data, storage=STORAGE, niter=2, batch=3, bounds=(1800, 2400)).vp
    return results


def assert_same(actual, expected, name=""):
    assert np.abs(expected).max() > 0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-6 * np.abs(expected).max(), err_msg=name)


@pytest.fixture(scope="module")
def data():
    return modeling()(START + CHANGE)


@pytest.fixture(scope="module")
def serial(data):
    return evaluate(modeling(), data)


@contextmanager
def dask_cluster(workers):
    distributed = pytest.importorskip("distributed")
    # These tests kill workers. A new one is a fork of a server that has done the slow imports once.
    forking = {"distributed.worker.multiprocessing-method": "forkserver"}
    settings = pytest.importorskip("dask.config")
    with settings.set(forking):
        distributed.utils.get_mp_context().set_forkserver_preload(
            ["distributed", "pylops_probe.inversion.fwi"]
        )
    with (
        settings.set(forking),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            memory_limit=0,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with dask_cluster(2) as client:
        yield client


class Foreign(concurrent.futures.Executor):
    """An executor of a kind that we do not know, whose workers take tasks in turn."""

    _max_workers = 1  # too few, so one worker is not sent the job at first

    def __init__(self):
        self.pools = [ProcessPoolExecutor(1, FORK) for _ in range(2)]

    def submit(self, function, /, *args):
        self.pools.reverse()
        return self.pools[0].submit(function, *args)

    def shutdown(self, wait=True):
        for pool in self.pools:
            pool.shutdown(wait)


@pytest.fixture(scope="module", params=["threads", "fork", "foreign", "spawn", "dask"])
def executor(request, serial):
    if request.param == "dask":
        yield request.getfixturevalue("client")
        return
    with {
        "threads": lambda: ThreadPoolExecutor(2),
        "fork": lambda: ProcessPoolExecutor(2, FORK),
        "foreign": Foreign,
        "spawn": lambda: ProcessPoolExecutor(2, SPAWN),
    }[request.param]() as pool:
        yield pool


def whoami():
    return f"{os.getpid()}-{threading.get_ident()}"


def blas_threads():
    return max((pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"), default=1)


class Spy:
    """Lazy data that write down who sends, receives and reads them."""

    def __init__(self, data, log):
        self.data, self.log, self.shape = data, log, data.shape

    def note(self, event, value):
        with self.log.open("a") as file:
            file.write(f"{event} {value}\n")

    def notes(self, event):
        return [line.split()[1] for line in self.log.read_text().splitlines() if line.split()[0] == event]

    def __getitem__(self, rows):
        self.note("read", whoami())
        self.note("blas", blas_threads())
        return self.data[rows]

    def __getstate__(self):
        self.note("sent", os.getpid())
        return vars(self)

    def __setstate__(self, state):
        vars(self).update(state)
        self.note("received", os.getpid())


def test_results_equal_the_serial_ones(executor, data, serial):
    for name, result in evaluate(modeling(executor=executor), data).items():
        assert_same(result, serial[name], name)


def test_work_is_sent_once_and_workers_read_their_own_shots(executor, data, serial, tmp_path):
    pytest.importorskip("segyio")
    F = modeling(executor=executor)
    pp.io.write_shots(tmp_path / "shots.segy", F.survey, data)
    spy = Spy(pp.io.read_shots(tmp_path / "shots.segy").data, tmp_path / "log")
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert_same(pp.Misfit(F, spy, storage=STORAGE).value_and_grad(START)[1], serial["gradient"])
        assert blas_threads() == before
    assert len(spy.notes("sent")) == (0 if isinstance(executor, ThreadPoolExecutor) else 1)
    assert len(spy.notes("received")) == len(set(spy.notes("received"))) <= 2
    assert len(spy.notes("read")) == NSHOTS
    assert whoami() not in spy.notes("read")
    assert set(spy.notes("blas")) == {"1"}


def test_a_workers_error_is_the_serial_one(executor, data, serial, tmp_path):
    broken, messages = data.copy(), []
    broken[20, 5] = np.nan
    for F in (modeling(), modeling(executor=executor)):
        with pytest.raises(ValueError, match="The data of shot 2 is nan") as caught:
            pp.Misfit(F, Spy(broken, tmp_path / "log"), storage=STORAGE).value_and_grad(START)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
    assert_same(F(), serial["F"])


def test_few_tasks_are_under_way(executor):
    drawn = []
    tasks = (drawn.append(i) or ["abc"] for i in range(30))
    for done, result in enumerate(executors.map_shots(executor, len, tasks)):
        assert result == 3
        # On Dask, results that are ready may wait for an earlier one.
        assert len(drawn) - done <= 5 or executors.is_dask(executor)
    assert len(drawn) == 30


def peaks_of_8_8_and_80_shots():
    peaks = []
    with ProcessPoolExecutor(2, FORK) as pool:
        F = modeling(80, executor=pool)
        misfit = pp.Misfit(F, F(START + CHANGE), storage=STORAGE)
        for point, count in [(START + 1, 8), (START + 2, 8), (START + 3, 80)]:
            tracemalloc.start()
            misfit.value_and_grad(point, shots=range(count))
            here = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            peaks.append((here, sum(psutil.Process(pid).memory_info().rss for pid in pool._processes)))
    return peaks


def test_memory_does_not_grow_with_the_shots(serial, monkeypatch):
    monkeypatch.setattr(
        "pylops_probe.storage.monitor_cells._MOST_STATIONS", 8
    )  # the error sample grows up to this
    # In a child, since tracemalloc would also count the threads of this module's Dask scheduler.
    with ProcessPoolExecutor(1, FORK) as child:
        peaks = child.submit(peaks_of_8_8_and_80_shots).result()
    F = modeling(80)
    assert peaks[2][0] < 1.5 * peaks[1][0]
    assert peaks[2][1] - peaks[1][1] < 72 * F.plan(STORAGE, shots=[0]).storage_bytes / 2


class Killer(Spy):
    """Lazy data whose third shot, when first read, ends the worker that reads it."""

    def __getitem__(self, rows):
        if rows.start == 15 and not self.notes("killed") and os.getpid() in self.workers:
            self.note("killed", os.getpid())
            os.kill(os.getpid(), signal.SIGKILL)
        return super().__getitem__(rows)


def gradient_with_a_death(client, data, log):
    log.touch()
    killer = Killer(data, log)
    killer.workers = set(client.run(os.getpid).values())
    gradient = pp.Misfit(modeling(executor=client), killer, storage=STORAGE).value_and_grad(START)[1]
    assert len(killer.notes("killed")) == 1
    return gradient


def test_dask_takes_a_lambda(client, data, serial):
    misfit = pp.Misfit(modeling(executor=client), data, loss=lambda a, b: (0.5 * np.sum((a - b) ** 2), a - b))
    assert misfit.value(START) == pytest.approx(serial["misfit"], rel=1e-6)


def test_a_dask_worker_dies_in_mid_gradient(client, data, serial, tmp_path):
    assert_same(gradient_with_a_death(client, data, tmp_path / "log"), serial["gradient"])


class Poison(Spy):
    """Lazy data that end the first worker to receive them."""

    def __setstate__(self, state):
        super().__setstate__(state)
        if self.notes("received")[0] == str(os.getpid()):
            os.kill(os.getpid(), signal.SIGKILL)


def test_a_dask_worker_dies_while_the_work_arrives(client, data, serial, tmp_path):
    poison = Poison(data, tmp_path / "log")
    gradient = pp.Misfit(modeling(executor=client), poison, storage=STORAGE).value_and_grad(START)[1]
    np.testing.assert_array_equal(gradient, serial["gradient"])
    assert len(poison.notes("received")) > 1


def test_the_only_dask_worker_dies(data, serial, tmp_path):
    with dask_cluster(1) as client:
        assert_same(gradient_with_a_death(client, data, tmp_path / "log"), serial["gradient"])


def test_an_adaptive_cluster_starts_from_no_workers(serial):
    distributed = pytest.importorskip("distributed")
    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "processes": False,
    }
    with distributed.LocalCluster(n_workers=0, protocol="tcp", **options) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="200ms", wait_count=50)
        with distributed.Client(cluster, set_as_default=False) as client:
            assert_same(modeling(executor=client)(), serial["F"])


def test_bad_executors_and_work_are_refused(data):
    with pytest.raises(ValueError, match="executor must be"):
        modeling(executor=4)
    with ProcessPoolExecutor(1, FORK) as pool, pytest.raises(ValueError, match="at the top of a module"):
        pp.Misfit(modeling(executor=pool), data, loss=lambda a, b: (0.0, a - b)).value(START)


def test_no_work_file_is_left(serial, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with ProcessPoolExecutor(1, FORK) as pool:
        results = executors.map_shots(pool, abs, zip(range(9)))
        next(results)
        assert len(list(tmp_path.iterdir())) == 1
        results.close()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("workers", "variable", "expected"),
    [(None, "", 8), (None, "3", 3), (2, "", 4), (3, "8", 2), (2, "1", 1), (16, "", 1)],
)
def test_workers_share_the_cores(monkeypatch, workers, variable, expected):
    monkeypatch.setattr(executors, "cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    F = modeling(executor=workers and ThreadPoolExecutor(workers))
    assert engine_of(F).medium().threads == expected
    assert engine_of(F.replace(threads=5)).medium().threads == 5
    assert engine_of(F.replace(executor=Foreign())).medium().threads == 1


def loop_of(F):
    shot = shot_of(F)
    return shot.domain(shot.source_cells).loop


def use_cache(folder, barrier):
    tempfile.tempdir = folder
    kernel.KERNELS.clear()
    compile_ = toolchain.build

    def together(command, source, library):
        if library.name.startswith("time_loop"):
            barrier.wait(PATIENCE)
        compile_(command, source, library)

    toolchain.build = together


def test_three_processes_build_one_kernel_at_once(serial, tmp_path):
    with ProcessPoolExecutor(3, FORK, use_cache, (str(tmp_path), FORK.Barrier(3))) as pool:
        assert_same(modeling(executor=pool)(), serial["F"])
    assert sorted(path.suffix for path in tmp_path.glob("pylops-probe-kernels*/*")) == [".json", ".so"]


def test_a_build_that_is_killed_blocks_no_later_one(serial, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    loop = loop_of(modeling())

    def die_in_mid_build():
        def run(command, **options):
            Path(command[-1]).write_bytes(b"half a library")
            os._exit(9)

        subprocess.run = run
        kernel._load(loop)

    child = FORK.Process(target=die_in_mid_build)
    child.start()
    child.join(PATIENCE)
    assert child.exitcode == 9
    assert kernel._load(loop).parameters == kernel.source(loop)[1]


def test_two_threads_on_one_operator(data, serial):
    J, misfit = modeling().jacobian(storage=STORAGE), pp.Misfit(modeling(), data, storage=STORAGE)
    with ThreadPoolExecutor(2) as pool:
        born, image = pool.submit(J.dot, CHANGE), pool.submit(J.H.dot, data)
        gradients = [result[1] for result in pool.map(misfit.value_and_grad, [START, START + CHANGE / 2])]
    assert_same(born.result(), serial["J"])
    assert_same(image.result(), serial["J.H, kept"])
    assert_same(gradients[0], serial["gradient"])
    assert_same(gradients[1], misfit.value_and_grad(START + CHANGE / 2)[1])


@pytest.mark.parametrize("kind", ["multithread", "multiproc"])
def test_parallel_vstack_of_single_shots(data, serial, kind):
    F = modeling(threads=1)
    shots = [F.jacobian(storage=STORAGE, shots=[shot]) for shot in range(NSHOTS)]
    stack = pylops.VStack(shots, nproc=2, parallel_kind=kind)
    try:
        assert_same(stack.matvec(CHANGE.ravel()), serial["J"].ravel())
        assert_same(stack.rmatvec(data.ravel()), serial["J.H, kept"].ravel())
    finally:
        stack.close()


def large(**options):
    return modeling(2, np.full((320, 300), 2000.0), moving_box=False, **options)


def test_two_openmp_threads_equal_one():
    F, results = large(threads=2), []
    assert loop_of(F).target.threaded
    for G in (F, large(threads=1)):
        modelled, J = G(), G.jacobian(storage=STORAGE)
        results.append((modelled, J.H @ modelled, J @ np.ones(J.dims)))
    for threaded, single in zip(*results, strict=True):
        np.testing.assert_allclose(threaded, single, rtol=0, atol=1e-5 * np.abs(single).max())


def test_forked_workers_use_openmp_after_their_parent_has():
    expected = large(threads=2)()
    with ProcessPoolExecutor(2, FORK) as pool:
        pool.submit(os.getpid).result()
        watchdog = threading.Timer(PATIENCE, lambda: [worker.kill() for worker in pool._processes.values()])
        watchdog.start()
        try:
            np.testing.assert_array_equal(large(threads=2, executor=pool)(), expected)
        finally:
            watchdog.cancel()
