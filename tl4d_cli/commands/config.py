"""--config: a TOML file of defaults for any option."""

from pathlib import Path
from typing import Any

import click

from tl4d_cli.commands.main import COMMANDS, load_command
from tl4d_cli.commands.options import FileName, NumberPair
from tl4d_cli.errors import Tl4dError


def apply_config(ctx: click.Context, parameter: click.Parameter, name: str | None) -> str | None:
    if name is not None and not ctx.resilient_parsing:
        ctx.default_map = command_settings(name, str(ctx.command.name))
    return name


def command_settings(name: str, command: str) -> dict[str, Any]:
    """Top-level keys serve every command that has the option; a [command] table serves that one."""
    from tl4d_cli.io.settings import read_settings

    options = {each: _options(load_command(each)) for each in COMMANDS}
    try:
        shared, tables = read_settings(name, options)
    except Tl4dError as error:
        raise click.UsageError(str(error)) from None
    defaults = {}
    for key, value in [*shared.items(), *tables.get(command, {}).items()]:
        if option := options[command].get(key.replace("-", "_")):
            try:
                defaults[str(option.name)] = _default(option, key, value, Path(name).parent)
            except (click.BadParameter, TypeError, AttributeError, IndexError) as error:
                cause = error.message if isinstance(error, click.BadParameter) else f"{value!r} does not fit."
                raise click.UsageError(f"{name}: {key}: {cause}") from None
    return defaults


def _options(command: click.Command) -> dict[str, click.Option]:
    return {
        flag[2:].replace("-", "_"): option
        for option in command.params
        if isinstance(option, click.Option) and option.name != "config"
        for flag in option.opts + option.secondary_opts
        if flag.startswith("--")
    }


def _default(option: click.Option, key: str, value: Any, folder: Path) -> Any:
    is_one_pair = (
        isinstance(option.type, NumberPair)
        and isinstance(value, list)
        and not isinstance(value[0], list | str)
    )
    values = value if option.multiple and isinstance(value, list) and not is_one_pair else [value]
    if not option.is_flag:  # as text, so that true is no number and 2.5 no whole one
        values = [",".join(map(str, item)) if isinstance(item, list) else str(item) for item in values]
    values = [option.type.convert(item, option, None) for item in values]
    if isinstance(option.type, FileName):
        values = [
            str(folder / Path(item).expanduser()) if option.type.names_file(item) and item != "-" else item
            for item in values
        ]
    if "--" + key.replace("_", "-") in option.secondary_opts:
        return not values[0]
    return values if option.multiple else values[0]
