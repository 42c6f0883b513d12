from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.running import call_function, job_command


@job_command("init")
@click.argument("folder", type=click.Path(file_okay=False), metavar="DIR")
@options.horizons
@click.option("--baseline", type=options.FileName(), help="The baseline survey [DIR/surveys/baseline.sgy].")
@click.option(
    "--example", is_flag=True, help="Fill it with a modelled survey, a well and settings, ready for make."
)
def command(**arguments: Any) -> dict[str, Any]:
    """Make a site folder, in which make processes each new survey.

    It holds site.toml, a Makefile and a line for cron. Put a survey in DIR/surveys and run make there:
    that vintage is processed, and report.html is updated. No file is overwritten.

    \b
    Examples:
      tl4d init example --example
      tl4d init site --top 850 --bottom 1100
    """
    return call_function(arguments)
