"""What is particular to Dask: what travels, workers that come and go, and hosts that are cut off."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
import time
import uuid

import numpy as np
import pytest
from cases import line, smooth_noise
from hypothesis import given
from hypothesis import strategies as st

import pylops_probe as pp
from pylops_probe.parallel import cluster, executors
from pylops_probe.parallel.tree import Tree
from pylops_probe.shots.images import ImageSum

distributed = pytest.importorskip("distributed")
PATIENCE = 120  # s


@contextlib.contextmanager
def threads_as_workers(count, **options):
    options = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "memory_limit": 0} | options
    with (
        distributed.LocalCluster(
            n_workers=count, processes=False, protocol="tcp", host="127.0.0.1", **options
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def long_line(nshots=11):
    vp = (2000 + 100 * smooth_noise((900, 30))).astype("f4")
    sources = line(np.linspace(100, 3000, nshots), 20.0)
    survey = pp.Survey(
        sources, [line(x + np.arange(0, 200, 40), 250.0) for x, _ in sources], pp.ricker(15, 80, 0.004), 0.004
    )
    F = pp.Modeling(pp.Model(vp, 10.0), survey)
    return F, F(vp + 50 * smooth_noise(vp.shape, 1))


class Brackets(list):
    add = list.append

    def as_term(self):
        return self


@given(st.integers(1, 700))
def test_the_tree_keeps_the_order_and_is_narrow(count):
    def leaves(node):
        assert not isinstance(node, list) or 1 <= len(node) <= 8
        return [leaf for child in node for leaf in leaves(child)] if isinstance(node, list) else [node]

    tree = Tree(Brackets)
    for term in range(count):
        tree.add(term)
    assert leaves(tree.total()) == list(range(count))


def test_workers_get_their_part_and_keep_images_and_source_wavefields(monkeypatch):
    F, data = long_line()
    J, change, sent, summed = F.jacobian(), smooth_noise(F.model.shape, 2), [], []
    expected = pp.Misfit(F, data).value_and_grad(F.model.vp), J.H @ data, J @ change
    start, add = cluster.Cluster._start, ImageSum.add
    monkeypatch.setattr(
        cluster.Cluster, "_start", lambda self, task, pieces: sent.append(pieces) or start(self, task, pieces)
    )
    monkeypatch.setattr(
        ImageSum, "add", lambda self, term: summed.append(threading.current_thread()) or add(self, term)
    )
    with threads_as_workers(2) as client:
        G = F.replace(executor=client)
        value, gradient = pp.Misfit(G, data).value_and_grad(F.model.vp)
        assert summed.count(threading.current_thread()) == 1
        J = G.jacobian()
        for actual, serial in zip(
            (value, gradient, J.H @ data, J @ change), (*expected[0], *expected[1:]), strict=True
        ):
            np.testing.assert_array_equal(actual, serial)
        assert len(J._born.kept) == 11 and all(
            isinstance(kept, cluster.Held) for kept in J._born.kept.values()
        )
    columns = [
        sum(np.diff(piece.ranges[0]).item() for piece in pieces if piece.array == 0) for pieces in sent
    ]
    assert max(columns) < 450


def test_a_users_operator_sees_all_receivers():
    F, data = long_line(3)
    survey = F.survey

    def weights(shot):
        return pp.OffsetMute(
            survey, far=max(spread[:, 0].max() for spread in survey.receivers) / 20
        )._for_shot(shot)

    with threads_as_workers(1) as client:
        values = [
            pp.Misfit(G, data, data_operator=weights).value(F.model.vp, shots=[0])
            for G in (F, F.replace(executor=client))
        ]
    assert values[0] == values[1] > 0


def test_a_slow_shot_idles_nobody_and_a_new_worker_is_used(tmp_path):
    def work(number):
        (tmp_path / str(number)).touch()
        deadline = time.monotonic() + PATIENCE
        # The first holds its worker until the last has run, which needs one that has yet to come.
        while not number and not (tmp_path / "19").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        return (tmp_path / "19").exists(), number

    with threads_as_workers(1) as client:
        joining = threading.Timer(1.0, client.cluster.scale, [2])
        joining.start()
        results = list(executors.map_shots(client, work, zip(range(20))))
        joining.join()
    assert results[0][0] and [number for _, number in results] == list(range(20))


def test_a_shot_that_fits_no_worker_is_refused():
    survey = pp.Survey([(50.0, 50.0, 50.0)], [(90.0, 90.0, 50.0)], pp.ricker(8, 4000, 0.004), 0.004)
    with threads_as_workers(1, memory_limit="8GB") as client:
        F = pp.Modeling(pp.Model(np.full((60, 60, 60), 2000.0), 10.0), survey, executor=client)
        with pytest.raises(MemoryError, match="8 GB is a Dask worker's limit"):
            F.jacobian(storage=pp.FullStorage())


CALLER = """
import os, subprocess, sys, time
import distributed, numpy as np, pylops_probe as pp
sys.path[:0] = sys.argv[1:3]
from test_cluster import long_line

class Cutting:
    def __init__(self, data): self.data, self.shape, self.mark = data, data.shape, sys.argv[3]
    def __getitem__(self, rows):
        if os.environ.get("DOOMED") and (reads := os.environ.get("READS", "") + "x"):
            os.environ["READS"] = reads
            if len(reads) == 2:
                open(self.mark, "w").close()
                subprocess.run(["ip", "link", "set", "wire", "down"], check=True)
        time.sleep(0.3)
        return self.data[rows]

F, data = long_line()
with distributed.Client("tcp://10.77.0.1:8786", timeout=60) as client:
    client.wait_for_workers(2, timeout=60)
    client.run(lambda: pp.Misfit and None)
    gradient = pp.Misfit(F.replace(executor=client), Cutting(data)).value_and_grad(F.model.vp)[1]
    assert len(client.nthreads()) == 1
np.testing.assert_array_equal(gradient, pp.Misfit(F, data).value_and_grad(F.model.vp)[1])
"""


@contextlib.contextmanager
def hosts(count):
    """Network namespaces on one bridge, which is in the first. Nothing leads out of them."""
    names = [f"pp-{uuid.uuid4().hex[:8]}" for _ in range(count)]
    if (
        not shutil.which("ip")
        or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode
    ):
        pytest.skip("making network namespaces needs iproute2, and root")
    try:
        commands = [f"-n {names[0]} link add wire type bridge"]
        for number, name in enumerate(names):
            if number:
                commands += [
                    f"netns add {name}",
                    f"-n {name} link add wire type veth peer name port{number} netns {names[0]}",
                ]
                commands += [f"-n {names[0]} link set port{number} master wire up"]
            commands += [
                f"-n {name} {each}"
                for each in (
                    f"addr add 10.77.0.{number + 1}/24 dev wire",
                    "link set wire up",
                    "link set lo up",
                )
            ]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield [["ip", "netns", "exec", name, sys.executable] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


@pytest.mark.slow
def test_a_host_is_cut_off_in_mid_gradient(tmp_path):
    settings = {"SCHEDULER__WORKER_TTL": "6s", "COMM__TIMEOUTS__TCP": "11s", "COMM__TIMEOUTS__CONNECT": "5s"}
    environment = os.environ | {f"DASK_DISTRIBUTED__{key}": value for key, value in settings.items()}
    with hosts(3) as (head, *workers), contextlib.ExitStack() as stack:
        serve = [
            "-m",
            "dask",
            "scheduler",
            "--host",
            "10.77.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "10.77.0.1:0",
        ]
        work = [
            "-m",
            "dask",
            "worker",
            "tcp://10.77.0.1:8786",
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--preload",
            "import pylops_probe.operators.misfit",
            "--interface",
            "wire",
        ]
        for command, extra in (
            (head + serve, {}),
            (workers[0] + work, {}),
            (workers[1] + work, {"DOOMED": "1"}),
        ):
            process = stack.enter_context(subprocess.Popen(command, env=environment | extra, cwd=tmp_path))
            stack.callback(process.kill)
        here = os.path.dirname(__file__)
        subprocess.run(
            [*head, "-c", CALLER, here, os.path.dirname(here), tmp_path / "cut"], check=True, timeout=PATIENCE
        )
    assert (tmp_path / "cut").exists()
