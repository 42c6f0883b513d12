"""Two Dask workers beside two threads, on the survey of speed.py: `python benchmarks/cluster.py FOLDER`."""

import resource
import subprocess
import sys
import time
from pathlib import Path

import distributed
import psutil
from speed import LINES


def run(line, folder):
    """The wall time, and the processor time of the command's own process."""
    start, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(["tl4d", *line.replace(".nc", ".zarr").split(), "-q"], cwd=folder, check=True)
    return time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def others_seconds():
    return sum(sum(process.cpu_times()[:2]) for process in psutil.Process().children(recursive=True))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        for name in sys.argv[2:] or ("calibrate", "clm-shift --volume", "invert-ai", "plume"):
            line = f"{LINES[name]} --scheduler {cluster.scheduler_address}"
            run(line, folder)  # for the workers' start-up
            before = others_seconds()
            seconds, own = run(line, folder)
            workers = others_seconds() - before
            threads = run(f"{LINES[name]} --threads 2", folder)[0]
            print(
                f"{name}: {seconds:.1f} s, {seconds / threads:.2f} times as long as on two threads. The command took "
                f"{own:.1f} s of {own + workers:.1f} s of processor time, or {own / (own + workers):.0%}",
                flush=True,
            )
