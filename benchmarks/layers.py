"""Time invert-co2 on a Cranfield-size pair, a third of it under five layers: `python benchmarks/layers.py FOLDER`."""

import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr
from timing import measure, report

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "sample_data"))
from layered_store import LayeredStore


@dataclass(frozen=True)
class WideStore(LayeredStore):
    @cached_property
    def thickness_m(self):
        distance = self._distance(0.45, 0.42)[..., None] / np.sqrt(1 / 3 / np.pi)
        return self.layer_m * np.linspace(1, 0.6, self.layers) * np.sqrt(np.maximum(1 - distance**2, 0))

    @property
    def _padded_samples(self):
        return int(1.3 * self.samples)


STORE = WideStore(shape=(222, 243), samples=751, top_ms=720.0, sand_ms=200.0, layers=5)

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "pair.nc").exists():
        STORE.write(folder)
        measure(
            [
                "tl4d",
                "calibrate",
                "baseline.sgy",
                "monitor.sgy",
                "--top",
                "top.csv",
                "--bottom",
                "bottom.csv",
                "-q",
                "-o",
                "pair.nc",
            ],
            folder,
        )
    line = "tl4d invert-co2 pair.nc --well well.las --checkshot checkshot.csv --config rock.toml --saturation 0.8,1"
    report("invert-co2", [*line.split(), "-q", "-o", "co2.nc"], folder)
    with xr.open_dataset(folder / "co2.nc") as result:
        ratio = float(result.total_thickness.sum() / STORE.thickness_m.sum())
        print(f"{result.sizes['layer']} layers, and {ratio:.3f} of the true volume")
