"""What symasip leaves as it found it: processes, threads, files and the caller's settings."""

import os
import signal
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import flint
import matplotlib
import pytest

from symasip import SymasipError, derive, export, sweep
from symasip.documents import tex
from symasip.runtime import jobs

RATES = {"lambda": 1, "mu_1": 2}
WAITING = """
import os, sys, time
from pathlib import Path
from symasip.runtime.jobs import Workers

def wait(folder):
    Path(folder, f"{os.getpid()}.pid").touch()
    time.sleep(100)

if __name__ == "__main__":
    Workers(2).map(wait, [(sys.argv[1],)] * 2, "waiting")
"""
CACHED = """
from symasip.runtime.kernels import kernel

def double(x):
    return 2 * x

print(kernel(double)(21))
"""
INTERRUPTED = """
import atexit, os, signal, threading, time
from symasip.runtime.threads import interruptibly

def press_ctrl_c():
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    interruptibly(lambda: press_ctrl_c() or time.sleep(100))
except KeyboardInterrupt:
    print("interrupted")
atexit.register(press_ctrl_c)
"""


def eventually(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_workers_end_with_their_parent(ending, tmp_path):
    (tmp_path / "a.py").write_text(WAITING)
    with subprocess.Popen([sys.executable, tmp_path / "a.py", tmp_path], stderr=subprocess.DEVNULL) as parent:
        started = eventually(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        parent.send_signal(getattr(signal, ending))
    assert started
    assert eventually(lambda: not any(is_running(path.stem) for path in tmp_path.glob("*.pid")))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_a_second_ctrl_c_ends_the_wait_for_a_native_call_quietly():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr, done.returncode) == ("interrupted\n", "", 130)


def test_windows_gets_at_most_61_workers(monkeypatch):
    counts = []
    monkeypatch.setattr(jobs, "ProcessPoolExecutor", lambda count, *_: counts.append(count) or ThreadPoolExecutor(1))
    monkeypatch.setattr(jobs.sys, "platform", "win32")
    assert jobs.Workers(100).map(abs, [(-k,) for k in range(100)], "work") == list(range(100))
    assert counts == [61]


def test_threads_keep_their_digits_and_the_precision():
    def tail(digits):
        return derive("asip:2", "P(T > 1)", values=RATES | {"mu_2": 3}, digits=digits).decimal

    asked, interval = [20, 300, 60, 900] * 2, sys.getswitchinterval()
    expected, before = list(map(tail, asked)), flint.ctx.prec
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(tail, asked)) == expected
    finally:
        sys.setswitchinterval(interval)
    assert flint.ctx.prec == before


@pytest.mark.parametrize(
    "stage", ["grids.sympy_rational", "charts._check_setting", "cells.to_sympy_float", "charts.fraction_string"]
)
def test_a_sweep_keeps_the_time_limit_at_each_stage(stage, monkeypatch):
    def endless(*arguments, **named):
        while True:
            time.sleep(0.01)

    monkeypatch.setattr(f"symasip.numeric.{stage}", endless)
    with pytest.raises(SymasipError, match="time-limit"):
        sweep("asip:1", "E(L)", over="lambda=1:2:2", values={"mu_1": 1}, time_limit=0.5)


def test_the_callers_settings_do_not_change_a_plot(tmp_path):
    def plot():
        sweep("asip:1", "E(L)", over="lambda=1,2", values={"mu_1": 1}, output=tmp_path / "a.svg")
        return (tmp_path / "a.svg").read_bytes()

    plain = plot()
    with matplotlib.rc_context({"axes.grid": True, "savefig.bbox": "tight", "svg.fonttype": "none"}):
        assert plot() == plain
        assert matplotlib.rcParams["axes.grid"]


def test_latexmk_alone_is_no_engine(monkeypatch):
    monkeypatch.setattr(tex.shutil, "which", lambda name: "latexmk" if name == "latexmk" else None)
    with pytest.raises(SymasipError, match="needs pdflatex or tectonic"):
        tex.commands()


def test_an_empty_cache_file_is_replaced(tmp_path):
    (tmp_path / "a.py").write_text(CACHED)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for _ in range(2):
        for path in tmp_path.rglob("*.nb?"):
            path.write_bytes(b"")
        assert subprocess.check_output([sys.executable, tmp_path / "a.py"], env=environment).strip() == b"42"
        assert [path.stat().st_size > 0 for path in tmp_path.rglob("*.nb?")] == [True, True]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o755, 0o664])
def test_a_file_that_is_overwritten_keeps_its_mode(mode, tmp_path):
    (path := tmp_path / "a.py").write_text("older")
    path.chmod(mode)
    assert export("asip:1", "E(L)", output=path).code == path.read_text()
    assert stat.S_IMODE(path.stat().st_mode) == mode
