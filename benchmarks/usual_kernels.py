"""List the kernels that `calibrate` calls on the sample survey, for tl4d_cli/kernels/ahead.py."""

from pathlib import Path

import tl4d_cli as tl4d
from tl4d_cli.kernels import compiler

ROOT = Path(__file__).resolve().parent.parent


def spelled(kind):
    if hasattr(kind, "ndim"):
        return f"Array({kind.dtype}, {kind.ndim}, '{kind.layout}')"
    return str(kind).replace("bool", "boolean")


def listing():
    called, load = {}, compiler._Cache.load_overload

    def record(cache, signature, context):
        called[f"{cache.kernel_name} ({', '.join(map(spelled, signature))},)\n"] = None
        return load(cache, signature, context)

    compiler._Cache.load_overload = record
    tl4d.calibrate(
        *(ROOT / f"sample_data/{name}.sgy" for name in ("baseline", "monitor")), top=690, bottom=810
    )
    return "".join(called)


if __name__ == "__main__":
    print(listing(), end="")
