from typing import Any

import click

from tl4d_cli.commands import options, vsp_options
from tl4d_cli.commands.console import printable, summary_row, to_json
from tl4d_cli.commands.running import call_function, job_command

BLOCKS = ("variables", "history", "text_header")


@job_command("info")
@click.argument("source", type=options.FileName(), metavar="FILE")
@click.argument("monitor", type=options.FileName(), required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@vsp_options.one_survey
@options.segy
def command(**arguments: Any) -> dict[str, Any]:
    """Say what a file holds and how it is read.

    It takes SEG-Y, NetCDF, LAS and horizons, and prints to stdout. In a large cube, amplitudes and traces
    of zeros are judged from evenly spread traces. Given a baseline and a monitor, it says whether they
    can be paired, and how.

    \b
    Example:
      tl4d info 1994.sgy
      tl4d info 1994.sgy 2001.sgy
    """
    as_json = arguments.pop("as_json")
    facts = call_function(arguments)
    click.echo(to_json(facts) if as_json else printable(_as_text(facts)), nl=False)
    return facts | {"shown": True}


def _as_text(facts: dict[str, Any]) -> str:
    rows = [summary_row(name, value, digits=10) for name, value in facts.items() if name not in BLOCKS]
    width = max(len(label) for label, _ in rows)
    lines = [f"{label:{width}}  {text}" for label, text in rows]
    for name in BLOCKS:
        block = facts.get(name)
        if isinstance(block, dict):
            block = [f"{key}: {summary_row(key, value)[1]}" for key, value in block.items()]
        if block:
            lines += [
                "",
                name.replace("_", " "),
                *("  " + line for line in (block.splitlines() if isinstance(block, str) else block)),
            ]
    return "\n".join(lines) + "\n"
