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
        f"import signal, sys, time\n{setup}\n"
        f"def stop(*_):\n    print({PATIENCE}, 0, flush=True)\n    import os; os._exit(0)\n"
        f"signal.signal(signal.SIGALRM, stop)\nsignal.alarm({PATIENCE})\nstart = time.perf_counter()\n{work}\n"
        "seconds = time.perf_counter() - start\n"
        # getrusage would count the peak of this process too, which a new interpreter inherits.
        "print(seconds, int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 2**20)"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    return tuple(map(float, output.split()[-2:]))


def named(peer, seconds):
    return f"{peer}, stopped unfinished" if seconds >= PATIENCE else peer
