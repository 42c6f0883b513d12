"""A config file's values, as defaults for a function's arguments."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tl4d_cli
from tl4d_cli.api.arguments import File, checked, takes_files
from tl4d_cli.errors import UsageError
from tl4d_cli.io.settings import names_wavelet, read_settings

COMMANDS_ONLY = (
    "quiet",
    "summary",
    "output",
    "json",
    "fail_on_anomaly",
    "vintage_options",
    "settle",
    "patience",
)


def settings_for(config: File | None, function: str, kinds: Mapping[str, Any]) -> dict[str, Any]:
    """Top-level keys serve every function that has the argument; a table of its own name serves that one."""
    if config is None:
        return {}
    shared, tables = read_settings(config, _known_keys())
    settings = {}
    for key, value in [*shared.items(), *tables.get(function.replace("_", "-"), {}).items()]:
        name = key.replace("-", "_")
        if name.startswith("no_"):
            name, value = name.removeprefix("no_"), not value
        if name in kinds and name not in COMMANDS_ONLY:
            settings[name] = _as_typed(value, kinds[name], Path(config).parent)
    return settings


def _known_keys() -> dict[str, set[str]]:
    from tl4d_cli.api.calling import keywords_of

    functions = {name: getattr(tl4d_cli, name) for name in tl4d_cli.FUNCTIONS}
    known = {
        name.replace("_", "-"): set(keywords_of(function.__wrapped__)) for name, function in functions.items()
    }
    return {
        name: {*keys, *(f"no_{key}" for key in keys), *COMMANDS_ONLY}
        for name, keys in (known | {"site": known["init"]}).items()
    }


def _as_typed(value: Any, kind: Any, folder: Path) -> Any:
    """A file may give a value as it would be typed in a shell. Its paths are relative to itself."""
    if isinstance(value, list):
        with suppress(UsageError):
            if all(isinstance(item, int | float) for item in value):  # such as a range
                return checked("", tuple(value), kind)
        return [_as_typed(item, kind, folder) for item in value]
    if isinstance(value, str):
        with suppress(ValueError, UsageError):
            numbers = [float(part) if "." in part else int(part) for part in value.split(",")]
            return checked("", numbers if len(numbers) > 1 else numbers[0], kind)
        return (
            str(folder / Path(value).expanduser())
            if takes_files(kind) and not names_wavelet(value)
            else value
        )
    with suppress(UsageError):
        return checked("", value, kind)
    return str(value)  # such as a date, or a vintage's year
