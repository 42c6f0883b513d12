import os
import signal
from pathlib import Path
from typing import Any

import click

from tl4d_cli.commands import options
from tl4d_cli.commands.config import command_settings
from tl4d_cli.commands.main import load_command
from tl4d_cli.commands.running import UNRECORDED, job_command, named_files
from tl4d_cli.errors import UsageError

STEPS = (
    "calibrate",
    "clm-shift",
    "amp-diff",
    "invert-ai",
    "plume",
    "invert-co2",
    "invert-avo",
    "separate",
    "series",
    "report",
)


@job_command("site")
@click.argument("then", nargs=-1, metavar="[-- COMMAND...]")
@click.option("--baseline", type=options.FileName(), help="The baseline survey [surveys/baseline.sgy].")
@click.option(
    "--vintage-options",
    multiple=True,
    metavar="'NAME: OPTIONS'",
    help="Options of calibrate for one vintage.",
)
@click.option(
    "--settle",
    "settle_s",
    type=options.Number(0, 3600),
    default=3.0,
    metavar="SECONDS",
    help="How long a file must stay unchanged to count as copied.",
)
@click.option(
    "--patience",
    "patience_s",
    type=options.Number(min=0),
    default=900.0,
    metavar="SECONDS",
    help="The same, for a survey that looks incomplete.",
)
def command(then: tuple[str, ...], **arguments: Any) -> dict[str, Any]:
    """Lock a site folder, take stock of its files, and run make.

    A site's Makefile calls this by itself. It records, in state/, which surveys are whole and what each
    step depends on. Then it runs COMMAND, which keeps the lock until it ends.

    \b
    Example:
      tl4d site --config site.toml
    """
    from tl4d_cli.io.settings import read_toml
    from tl4d_cli.site.state import Step, copy_settings, lock_site, take_stock

    config = options.config_file()
    if config is None:
        raise UsageError("Give the site's settings: --config site.toml.")
    folder, context = Path(config).parent, click.get_current_context()
    lock = lock_site(folder)
    context.call_on_close(lock.close)
    for name in STEPS:  # first on the user's own file, which any error should name
        command_settings(config, name)
    config, steps = copy_settings(config), {}
    for name in STEPS:
        settings = {
            key: value for key, value in command_settings(config, name).items() if key not in UNRECORDED
        }
        steps[name] = Step(settings, list(named_files(load_command(name), settings, written=False)))
    for name in ("plume", "invert-co2", "separate"):
        steps[name].settings.update(
            (key, table) for key, table in read_toml(config).items() if key in ("rock", "fluids")
        )
    summary = take_stock(folder, steps, **arguments)
    if problems := summary.pop("new_problems"):
        summary["alarm"] = 0, " ".join(problems)
    if then and summary["ready"]:
        os.set_inheritable(lock.fileno(), True)
        context.call_on_close(lambda: _become(then))
    return summary


def _become(words: tuple[str, ...]) -> None:
    """Replace this process, so that signals and make's job slots reach the command."""
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # which Python ignores
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvp(words[0], words)
    except OSError as error:
        raise click.ClickException(f"{words[0]}: {error.strerror}.") from None
