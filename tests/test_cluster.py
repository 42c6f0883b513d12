"""Blocks on Dask worker processes give what threads give."""

import os
import signal
from contextlib import contextmanager

import pytest
import xarray as xr
from helpers import TL4D, shell

from tl4d_cli import runtime
from tl4d_cli.cluster import connect
from tl4d_cli.io.pair import open_pair
from tl4d_cli.workflows.calibrate import calibrate

distributed = pytest.importorskip("distributed")


def test_every_kind_of_job_gives_the_local_result_even_if_a_worker_dies(run, written):
    folder, surveys = written()
    well = f"--well {folder}/well.las"
    lines = {
        "pair.nc": f"calibrate {surveys}",
        "shifts.nc": "clm-shift pair.nc --volume",
        "amplitudes.nc": f"amp-diff {surveys} --volume",
        "plume.nc": "plume pair.nc",
        "ai.nc": f"invert-ai pair.nc {well} --checkshot {folder}/checkshot.csv",
        "matrix.nc": f"ei-matrix ai.nc {well} --angle 20",
        "cube.nc": f"convert {folder}/baseline.sgy",
    }
    local = {name: run.load(line, name) for name, line in lines.items()}
    with connect("local", 2) as cluster:
        client = cluster._client
        for name, line in lines.items():
            xr.testing.assert_equal(run.load(f"{line} --scheduler {client.scheduler.address}"), local[name])
        workers, killed = list(client.run(os.getpid).values()), []

        @contextmanager
        def kill_midway(label, total):
            done = iter(range(total))

            def advance():
                if next(done) == total // 2 and label == "Calibrating":
                    os.kill(workers[0], signal.SIGKILL)
                    killed.append(total)

            yield advance

        pair = open_pair(*surveys.split()[:2], top=folder / "top.csv", bottom=folder / "bottom.csv")
        with runtime.using(runtime.Runtime(1, 20, cluster, kill_midway)):
            calibrate(pair, "survived.nc")
    assert len(workers) == 2 and killed[0] > 10
    xr.testing.assert_equal(xr.load_dataset("survived.nc"), local["pair.nc"])


def test_a_local_cluster_from_the_shell_is_silent(run, written):
    done = shell(f"{TL4D} clm-shift {written()[1]} --scheduler local --threads 2 -q > out.nc")
    assert (done.returncode, done.stderr) == (0, "")
    xr.testing.assert_equal(xr.load_dataset("out.nc"), run.load(f"clm-shift {written()[1]}"))
    run.refuses(f"clm-shift {written()[1]} --scheduler nonsense://x -o bad.nc", "no Dask scheduler")
