"""The search for change in one part of a survey. A survey of up to PART_BINS is one part.

Each part measures its own noise, which also bounds the memory, and gets its share of the false alarms.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from tl4d_cli.arrays import Array, median
from tl4d_cli.detection.beds import Slicer
from tl4d_cli.detection.bodies import number_bodies
from tl4d_cli.detection.evidence import Evidence
from tl4d_cli.detection.leak_search import Anomalies, Patch, Search
from tl4d_cli.detection.noise import Noise
from tl4d_cli.engine.blocks import Arrays, Block
from tl4d_cli.kernels.detection import score_of
from tl4d_cli.strips import count_where, in_strips

PART_BINS = 400_000  # about 150 MB of maps
PART_HALO = 36  # bins: twice the width of the widest pool
SHADOW_BINS = 3  # by which a shadow is wider than the change that casts it


@dataclass(frozen=True, eq=False)
class PartChanges:
    """Its maps cover the part's target, and its patches count bins on the whole grid."""

    maps: Arrays
    found: dict[str, Anomalies] = field(default_factory=dict)  # empty if the part has too little data
    brightness: float = np.nan  # the baseline's power in the overburden
    common_delay_ms: float = 0.0


@dataclass(frozen=True, eq=False)
class PartSearch:
    slicer: Slicer
    pulldown: Arrays | None
    pocket_responses: Array
    false_alarm: float
    survey_false_alarm: float
    parts: int
    most_background_ms: float

    def __call__(self, part: Block) -> PartChanges:
        aligner, beds = self.slicer.aligner, self.slicer.beds
        period_ms = aligner.analysis.scales.period * aligner.pair.grid.interval_ms
        chances = self.false_alarm, self.survey_false_alarm / self.parts
        with self.slicer.slices(part) as slices:
            noise = Noise(slices)
            if not (noise.bins[noise.outside].any() and noise.bins[beds.inside].any()):
                return PartChanges(_core(slices.maps, part))
            above = Search(noise, beds.above, *chances, self.pocket_responses).run()
            evidence = Evidence(
                noise, self._pulldown_in(part), above.flagged, period_ms, self.most_background_ms
            )
            maps = {"significance": evidence.scores, "amplitude": evidence.amplitude}
            maps = _core(slices.maps | maps | evidence.limits(self.false_alarm), part)
            # The underburden must wait for the plume, whose shadow hides it.
            changed = (outline(evidence.scores, *chances)["body_number"] > 0) | above.flagged
            shadow = ndimage.maximum_filter(changed, 2 * SHADOW_BINS + 1)
            below = Search(noise, beds.below, *chances, self.pocket_responses).run(shadow)
        found = {
            "overburden": self._on_whole_grid(above, part),
            "underburden": self._on_whole_grid(below, part),
        }
        return PartChanges(maps, found, median(noise.brightness[beds.above]), evidence.common_delay_ms)

    def _pulldown_in(self, part: Block) -> Arrays | None:
        if self.pulldown is None:
            return None
        maps = {
            name: self.pulldown[name][part.bins].astype("f4") for name in ("trace_pulldown", "trace_error")
        }
        return maps | {"reliable": self.pulldown["reliable"][part.bins]}

    def _on_whole_grid(self, found: Anomalies, part: Block) -> Anomalies:
        """A patch that runs into the halo is cut there, for the next part has the rest."""
        in_core, patches = np.zeros(part.shape, bool), list[Patch]()
        in_core[part.core] = True
        for patch in found.patches:
            if (kept := in_core.flat[patch.bins]).any():
                rows, columns = np.unravel_index(patch.bins[kept], part.shape)
                bins = np.ravel_multi_index(
                    (rows + part.rows.start, columns + part.columns.start), self.slicer.beds.tops.shape
                )
                patches.append(
                    replace(patch, bins=bins, levels=patch.levels[kept], total=patch.total * kept.mean())
                )
        return Anomalies(_core(found.maps, part), patches, found.needed[:, :: self.parts].copy())


def outline(scores: Array, false_alarm: float, survey_false_alarm: float) -> Arrays:
    """A body grows from bins that a whole survey seldom shows."""
    edge, seed = score_of(false_alarm), score_of(survey_false_alarm / count_where(np.isfinite, scores))
    flagged, seeds = in_strips(lambda scores: (scores > edge, scores > seed), scores)
    return {"plume": flagged, "body_number": number_bodies(flagged, seeds)}


def _core(maps: Arrays, part: Block) -> Arrays:
    return {name: values[part.core] for name, values in maps.items()}
