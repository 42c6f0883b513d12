"""Libraries that few users need are installed as extras."""

import importlib.util

from tl4d_cli.errors import UsageError


def require_extra(extra: str, module: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise UsageError(
            f"{purpose} needs {module}, which comes with tl4d's extra "
            f"'{extra}'. In a clone, run: pip install '.[{extra}]'"
        )
