"""What `hil reproduce` finds."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil._studies.paper.claims import Verdict
from hil._studies.paper.evidence import OUR_METHODS
from hil._studies.paper.figures import Figure
from hil._studies.paper.inference import WORDS
from hil._studies.summary import FIGURES, Summary, points_document
from hil._studies.trial import FORMAT

_SUPPRESSION = ("suppression_db", "suppression_predicted_db", "suppression_limit_db")


@dataclass(frozen=True)
class Drawn:
    """A figure with its data."""

    figure: Figure
    x: Sequence[float]
    summary: Summary

    @property
    def added_methods(self) -> list[str]:
        """The methods that are drawn and are not the paper's."""
        return [method for method in self.summary.grid.methods if method in OUR_METHODS]

    def means(self, method: str, quantity: str) -> list[float]:
        return [self.summary.mean(k, method, quantity).value for k in range(len(self.x))]

    def suppression_db(self) -> list[float]:
        """Cooperative's, as measured at each point."""
        return self.means("cooperative", "suppression_db")


@dataclass(frozen=True)
class Reproduction:
    """The figures that were drawn, and the verdicts on their claims."""

    folder: Path
    quick: bool
    seed: int
    figures: list[Drawn]
    verdicts: list[Verdict]
    warnings: list[str]

    def score(self) -> str:
        words = [verdict.verdict for verdict in self.verdicts]
        counts = ", ".join(f"{words.count(word)} {word}" for word in WORDS)
        return f"Of {len(words)} claims: {counts}."

    def document(self) -> dict[str, Any]:
        """verdicts.json, and what --json prints."""
        figures = {
            drawn.figure.name: {
                "paper_figure": drawn.figure.number,
                "x": list(drawn.x),
                "our_methods": drawn.added_methods,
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
