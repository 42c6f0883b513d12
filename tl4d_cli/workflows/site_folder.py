"""Making a site folder from the templates."""

import json
import logging
import os
import shlex
import sys
from importlib.resources import files
from pathlib import Path
from typing import Any

from tl4d_cli.errors import UsageError
from tl4d_cli.io.files import PathLike, safe_output

log = logging.getLogger(__name__)

TEMPLATES = ("site.toml", "Makefile", "crontab")
BASELINE = "surveys/baseline.sgy"


def init_site(
    folder: PathLike,
    *,
    top: float | PathLike | None = None,
    bottom: float | PathLike | None = None,
    baseline: PathLike | None = None,
) -> dict[str, Any]:
    """Write the files of a site that are missing from `folder`. Those that exist are the user's."""
    site = Path(folder).resolve()
    missing = [name for name in TEMPLATES if not os.path.lexists(site / name)]
    if not missing:
        raise UsageError(f"{folder} is a site already. To get a fresh file, delete it first.")

    def setting(value: float | PathLike | None, default: str) -> str:
        if isinstance(value, int | float):
            return f"{value:.12g}"
        path = Path(default) if value is None else Path(value).resolve()
        return json.dumps(
            str(path.relative_to(site) if path.is_relative_to(site) else path), ensure_ascii=False
        )

    values = {
        "@TOP@": setting(top, "horizons/top.csv"),
        "@BOTTOM@": setting(bottom, "horizons/bottom.csv"),
        "@BASELINE@": setting(baseline, BASELINE),
        "@TL4D@": for_make(_program()),  # in full, for cron has almost no PATH
        "@FOLDER@": shlex.quote(str(site)).replace("%", r"\%"),
    }
    for name in ("surveys", "horizons"):
        (site / name).mkdir(parents=True, exist_ok=True)
    for name in missing:
        text = (files("tl4d_cli") / "templates" / "site" / name).read_text()
        for mark, value in values.items():
            text = text.replace(mark, value)
        with safe_output(site / name) as path:
            path.write_text(text, errors="surrogateescape")
    log.info(
        f"Next: check {Path(folder, 'site.toml')}, put the surveys in {Path(folder, 'surveys')}, and run make there."
    )
    return {
        "folder": str(folder),
        "written": missing,
        "kept": [name for name in TEMPLATES if name not in missing],
    }


def for_make(words: list[str]) -> str:
    """Words as the value of a make variable, which a shell will split into the same words."""
    return shlex.join(words).replace("$", "$$").replace("#", r"\#")


def _program() -> list[str]:
    script = Path(sys.executable).with_name("tl4d")
    return [str(script)] if script.exists() else [sys.executable, "-m", "tl4d_cli"]
