"""Sweeps, and work that splits."""

import csv
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest

from symasip import Asip, SymasipError, derive, simulate, sweep, verify
from symasip.numeric import curves
from symasip.runtime import files

RATES = {"lambda": 1, "mu_1": 2}


def test_a_table_has_the_derived_values_also_at_equal_rates(tmp_path):
    path = tmp_path / "a.csv"
    sweep("asip:2", "P(T > t)", "Cov(X_1, X_2)", over=["mu_2=1:3:5", "t=0,1.5"], values=RATES, output=path, digits=25)
    heading, *rows = csv.reader(path.read_text().splitlines())
    assert heading == ["mu_2", "t", "P(T > t)", "Cov(X_1, X_2)"]
    assert len(rows) == 10
    for mu, t, tail, _ in rows:
        expected = derive("asip:2", "P(T > t)", values=RATES | {"mu_2": mu, "t": t}, digits=25).decimal
        assert Fraction(tail) == Fraction(expected)


def test_a_large_table_comes_from_the_compiled_function(monkeypatch):
    careful = sweep("asip:2", "Var(X_2)", over="mu_2=0.01:100:7:log", values=RATES, digits=11)
    monkeypatch.setattr(curves, "_CAREFUL_WORK", 0)
    quick = sweep("asip:2", "Var(X_2)", over="mu_2=0.01:100:7:log", values=RATES)
    assert [float(row[1]) for row in quick.rows] == [float(row[1]) for row in careful.rows]


def test_a_sweep_over_the_number_of_sites():
    table = sweep(Asip(1, 1, "n"), "P(X_n > 0)", "E(CT)", over={"n": range(1, 4)}, digits=4)
    assert [tuple(map(float, row)) for row in table.rows] == [(1, 0.5, 0), (2, 0.375, 0.5), (3, 0.3125, 1.333)]


def test_simulation_points_and_methods_stand_beside_the_values():
    methods = ["product-form", "moments"]
    table = sweep("asip:2", "Var(L)", over="mu_2=1:3:3", values=RATES, method=methods, samples=20_000)
    for _, first, second, estimate, error in table.rows:
        assert first == second
        assert abs(float(estimate) - float(first)) < 5 * float(error)


@pytest.mark.parametrize(
    ("name", "over", "start"),
    [
        ("a.pdf", ["mu_2=1:3:20"], b"%PDF"),
        ("a.svg", ["mu_2=1:3:9", "lambda=1,2"], b"<?xml"),
        ("a.png", ["mu_2=1:3:9", "lambda=1:2:9"], b"\x89PNG"),
    ],
)
def test_plots_are_reproducible(tmp_path, name, over, start):
    values = RATES if len(over) == 1 else {"mu_1": 2}
    options = {"over": over, "values": values, "samples": None if "png" in name else 500, "output": tmp_path / name}
    first, second = (sweep("asip:2", "E(X_2 | X_2 > 0)", "E(L)", **options).files[0].read_bytes() for _ in range(2))
    assert first.startswith(start)
    assert first == second


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"over": "mu_2=3:1:5"}, "empty"),
        ({"over": "mu_2=1:3:0"}, "empty"),
        ({"over": "mu_2=5..1"}, "empty"),
        ({"over": "mu_2"}, "empty"),
        ({"over": "mu_2=1:3"}, "FIRST:LAST:COUNT"),
        ({"over": "mu_2=1:3:10^9"}, "limit"),
        ({"over": "mu_2=-1:3:5"}, "mu_2 must be a positive"),
        ({"over": "mu_9=1:3:5"}, "mu_9"),
        ({"over": "lambda=1:3:5"}, "both a value and a range"),
        ({"values": {"mu_1": 1}}, "depends on lambda"),
        ({"output": "a.xls"}, "must end in"),
        ({"output": "missing/a.csv"}, "does not exist"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(SymasipError, match=words):
        sweep("asip:2", "E(L)", **{"over": "mu_2=1:3:5", "values": RATES} | options)


def test_an_interrupted_write_leaves_the_older_file(tmp_path):
    (tmp_path / "a.csv").write_text("older")
    with pytest.raises(KeyboardInterrupt), files.replacing(tmp_path / "a.csv") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "older")]


def split_work(tmp_path, **workers):
    claims = "".join(f'[[claims]]\nmodel = "asip:{n}"\nclaim = "E(L) = 2*lambda/mu_1"\n' for n in (1, 2, 3))
    (tmp_path / "paper.toml").write_text("format = 1\n" + claims)
    return (
        sweep(Asip(1, "k", "n"), "Var(X_n)", over="n=1..24", **workers).rows,
        simulate(Asip(1, [2, 3]), "Var(X_2)", samples=300_000, seed=3, **workers).to_json(),
        verify(tmp_path / "paper.toml", **workers).to_json(),
    )


def test_processes_and_executors_give_the_same_result(tmp_path):
    with ThreadPoolExecutor(3) as threads:
        assert split_work(tmp_path) == split_work(tmp_path, executor=threads) == split_work(tmp_path, jobs=2)


def test_a_dask_cluster_gives_the_same_result_though_it_loses_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        lost = []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not lost and time.monotonic() < deadline:
                busy = [address for address, tasks in client.processing().items() if tasks]
                for nanny in cluster.workers.values():
                    if not lost and nanny.worker_address in busy:
                        nanny.process.process._process.kill()
                        lost.append(nanny.worker_address)
                time.sleep(0.02)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        on_cluster = split_work(tmp_path, scheduler=cluster.scheduler_address)
        killer.join()
    assert lost
    assert on_cluster == split_work(tmp_path)
