"""Regenerate the paper's three tables, beside its own numbers.

Usage: python tables.py OUTPUT_FOLDER
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import dipole_infer
import published


def markdown(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([f"### {title}", "", *lines, ""])


def beside(title: str, columns: Sequence[str], ours: np.ndarray, theirs: np.ndarray) -> str:
    rows = [
        [
            f"{name}, 1e{np.log10(events):.0f}",
            *(f"{a:.0f} ({b})" for a, b in zip(*pair, strict=True)),
        ]
        for (name, events), *pair in zip(published.ROWS, ours, theirs, strict=True)
    ]
    return markdown(title, ["Velocity, events", *columns], rows)


def main(folder: Path) -> None:
    selections = dipole_infer.load_model("et-2ce").selections()
    priors = dipole_infer.alpha_priors("et-2ce")
    alphas = {name: tuple(prior.fiducial) for name, prior in priors.items()}
    known, uncertain = published.error_tables(
        {n: s.moments() for n, s in selections.items()}, alphas
    )
    check = np.hstack(published.error_tables(published.MOMENTS, published.ALPHAS))
    worst = np.abs(check - np.hstack([published.KNOWN, published.UNCERTAIN])).max()
    pairs = zip(alphas["bns"], published.ALPHAS["bns"], strict=True)
    parts = [
        "The paper's numbers are in brackets.\n",
        markdown("BNS alphas", published.ESTIMATORS, [[f"{a:.3f} ({b})" for a, b in pairs]]),
        beside(
            "Error on v/c in per cent, known alphas",
            list(published.COLUMNS),
            known,
            published.KNOWN,
        ),
        beside(
            "Error on v/c in per cent, uncertain BNS alphas",
            [f"{width:.0%}" for width in published.WIDTHS],
            uncertain,
            published.UNCERTAIN,
        ),
        f"From the paper's own alphas and moments, all {check.size} entries come back to within "
        f"{worst:.2f} percentage points.\n",
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tables.md").write_text("\n".join(parts))
    print(*parts, sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
