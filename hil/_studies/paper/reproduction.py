"""What `hil reproduce` finds."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil._studies.paper.claims import Verdict
from hil._studies.paper.figures import Figure
from hil._studies.summary import FIGURES, Summary, points_document
from hil._studies.trial import FORMAT

_SUPPRESSION = ("suppression_db", "suppression_predicted_db", "suppression_limit_db")


@dataclass(frozen=True)
class Drawn:
    """A figure with its data."""

    figure: Figure
    x: Sequence[float]
    summary: Summary

    def suppression_db(self) -> list[float]:
        """Cooperative's, as measured at each point."""
        means = (self.summary.mean(k, "cooperative", "suppression_db") for k in range(len(self.x)))
        return [mean.value for mean in means]


@dataclass(frozen=True)
class Reproduction:
    folder: Path
    quick: bool
    seed: int
    figures: list[Drawn]
    verdicts: list[Verdict]
    warnings: list[str]

    def score(self) -> str:
        held = sum(verdict.held for verdict in self.verdicts)
        return (
            f"Of {len(self.verdicts)} claims, {held} held and {len(self.verdicts) - held} did not."
        )

    def document(self) -> dict[str, Any]:
        """verdicts.json, and what --json prints."""
        figures = {
            drawn.figure.name: {
                "paper_figure": drawn.figure.number,
                "x": list(drawn.x),
                "points": points_document(
                    drawn.summary,
                    [*FIGURES, *(("eip_share",) if drawn.figure.number else _SUPPRESSION)],
                ),
            }
            for drawn in self.figures
        }
        return {
            "format": FORMAT,
            "out": str(self.folder),
            "quick": self.quick,
            "seed": self.seed,
            "claims": [dataclasses.asdict(verdict) for verdict in self.verdicts],
            "warnings": self.warnings,
            "figures": figures,
        }
