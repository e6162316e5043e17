"""Timing in this process, and in a fresh one."""

import subprocess
import sys
import time

PATIENCE = 60  # seconds; a peer that takes longer is stopped, and its ratio is a lower bound


def best(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def fresh(setup, work):
    """Return the seconds that `work` takes after `setup` in a new interpreter, and its peak memory in GB."""
    script = (
        f"import resource, signal, sys, time\n{setup}\n"
        f"def stop(*_):\n    print({PATIENCE}, 0, flush=True)\n    import os; os._exit(0)\n"
        f"signal.signal(signal.SIGALRM, stop)\nsignal.alarm({PATIENCE})\nstart = time.perf_counter()\n{work}\n"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    return tuple(map(float, output.split()[-2:]))


def named(peer, seconds):
    return f"{peer}, stopped unfinished" if seconds >= PATIENCE else peer
