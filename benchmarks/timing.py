"""Timing a process, for the benchmarks."""

import os
import subprocess
import time


def measure(command, folder):
    """Wall seconds and peak resident MiB."""
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def report(label, command, folder):
    """Time the second of two runs, when kernels are compiled and files are cached."""
    measure(command, folder)
    seconds, mib = measure(command, folder)
    print(f"{label}: {seconds:.2f} s, {mib:.0f} MiB", flush=True)
    return seconds, mib
