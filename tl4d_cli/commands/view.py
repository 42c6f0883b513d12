from typing import Any

import click

from tl4d_cli.commands import options, vsp_options, well_options
from tl4d_cli.commands.running import call_function, job_command


@job_command("view")
@click.argument("sources", nargs=-1, required=True, type=options.FileName(), metavar="RESULT...")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, show_default="any free one", help="Port to serve on."
)
@click.option("--browser/--no-browser", default=True, help="Open the page, if this machine has a screen.")
@well_options.tops
@well_options.wells
@vsp_options.one_survey
@options.segy
def command(**arguments: Any) -> dict[str, Any]:
    """Scroll through results and surveys in the browser.

    A map stands beside baseline, monitor and difference sections. Give a pair for the sections, and
    other results for maps, overlays and anomalies. It prints the page's address, which only this
    machine can reach, and runs until you press Ctrl-C.

    \b
    Example:
      tl4d view pair.nc plume.nc --port 8765
    """
    with call_function(arguments) as viewer:
        click.echo(viewer.url)
        viewer.wait()
    return {}
