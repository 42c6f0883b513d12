"""Every command in the manual and in the help runs, on stand-ins for the files that it names."""

import contextlib
import re
import shlex
import shutil
from pathlib import Path

import cranfield
import numpy as np
import pytest
from conftest import SMALL
from test_vsp import gather, write

from tl4d_cli.commands.main import COMMANDS, load_command

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# The sample survey's reservoir is shallower than the examples' own.
STAND_INS = {
    "--top 850 --bottom 1100": "--top 618 --bottom 662",
    "--top 295 --bottom 302": "--top 398 --bottom 410",
}


def commands_in(text):
    """Whole commands, on lines of their own or in backticks. One with a placeholder is a pattern."""
    text = re.sub(r"\s*\\\n\s*", " ", text)
    found = re.findall(r"^ *(tl4d [a-z-]+ .*)$|`(tl4d [^`]* -o [^`]*)`", text, re.MULTILINE)
    lines = ["".join(groups) for groups in found]
    return [line for line in lines if line.split()[1] in COMMANDS and not re.search(r"FILE|RESULT", line)]


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([\w/.]+)#?([\w-]*)\)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text().lower()


def test_every_option_in_the_manual_exists():
    flags = {
        flag
        for name in COMMANDS
        for item in load_command(name).params
        for flag in item.opts + item.secondary_opts
    }
    for page in PAGES:
        assert (
            set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]+", page.read_text())) - {"--help", "--timeshift"}
            <= flags
        )


@pytest.fixture
def files(run, written):
    folder, surveys = written()
    shutil.copytree(folder, "sample_data")
    shutil.copytree(ROOT / "configs", "configs")
    for source, names in {
        "baseline.sgy": "1994.sgy in.sgy survey.sgy",
        "monitor.sgy": "2001.sgy",
        "well.las": "well.las site.las A.las B.las C.las",
        "checkshot.csv": "checkshot.csv",
    }.items():
        for name in names.split():
            shutil.copy(folder / source, name)
    for name, delay in (("base.sgy", 0), ("baseline.sgy", 0), ("mon.sgy", 0.8)):
        write(name, gather(delay=delay))
    cells = dict(zip(("iline", "xline"), np.meshgrid(SMALL.ilines, SMALL.xlines, indexing="ij")))
    for name, co2 in (("2008.csv", 0), ("2010.csv", 0.3 * SMALL.plume)):
        cranfield.write_table(name, **cells, top_depth=720, thickness=40, brine=1 - co2, co2=co2)
    run(f"calibrate {surveys} -o pair.nc")
    run("clm-shift pair.nc -o shifts.nc")
    shutil.copy("shifts.nc", "observed.nc")
    run("fluid-sub 2008.csv 2010.csv --config configs/cranfield.toml -o elastic.nc")


def run_pipeline(run, line):
    for old, new in STAND_INS.items():
        line = line.replace(old, new)
    sent = None
    for step in line.split(" | "):
        sent = run(shlex.join(shlex.split(step)[1:]), sent).stdout_bytes


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands_in(page.read_text())], ids=lambda page: page.stem
)
def test_the_manuals_commands_run(run, files, page):
    for line in commands_in(page.read_text()):
        run_pipeline(run, line)
        assert " -o " not in line or Path(line.split()[-1]).exists()
    for code in re.findall(r"```python\n(from tl4d_cli.*?)```", page.read_text(), re.DOTALL):
        exec(code)


def test_the_examples_in_the_help_run(run, files):
    examples = {name: commands_in(load_command(name).help) for name in COMMANDS}
    for name in ("reuss.nc", "voigt.nc"):
        shutil.copy("shifts.nc", name)
    stacked = [name for name in COMMANDS if name not in ("report", "vsp-stack", "site")]
    lines = [line for name in [*stacked, "report"] for line in examples[name]]
    lines += [
        "tl4d calibrate --vsp base.sgy mon.sgy --top 295 --bottom 302 -o pair.nc",
        *examples["vsp-stack"],
    ]
    for line in lines:
        run_pipeline(run, line)
    shutil.copy("1994.sgy", "site/surveys/baseline.sgy")
    with contextlib.chdir("site"):
        run_pipeline(run, examples["site"][0] + " --settle 0")
    assert Path("stack.nc").exists() and Path("site/state/plume.settings").exists()
