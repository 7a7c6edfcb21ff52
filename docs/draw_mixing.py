"""Draws the pictures of mixing.md. Run it with `python docs/draw_mixing.py`."""

from pathlib import Path
from typing import Any

import numpy as np

import ode
import stimix
from stimix.results import figures
from stimix.results.mixing import describe_mixing, mixing_over_time
from stimix.results.mixing_figures import group_graph

IMAGES = Path(__file__).with_name("images")
NAMES = ["a", "b", "c", "d"]
APART = np.abs(np.subtract.outer(range(4), range(4)))
STAR = [["a", name] for name in NAMES] + [[name, name] for name in NAMES]
SURVEY = [[5, 1.5, 1, 0.5], [0.6, 2, 0.3, 1], [0.5, 0.2, 2.5, 1], [0.1, 0.4, 0.5, 1]]
FRAMEWORKS: dict[str, dict[str, Any]] = {
    "proportionate": {"kind": "proportionate"},
    "preferred": {"kind": "preferred", "assortativity": 0.6},
    "affinity": {"kind": "affinity", "phi": np.choose(APART, [1.6, 0.9, 0, 0])},
    "two-sex": {"kind": "two-sex", "assortativity": 0.5},
    "biased": {"kind": "biased", "desire": [[1, 0.9, 0.5, 0.2]] * 4},
    "selective": {"kind": "selective", "acceptance": np.choose(APART, [1, 0.4, 0.1, 0])},
    "graph": {"kind": "graph", "links": APART <= 1},
    "graph with phi": {"kind": "graph", "links": STAR, "phi": [["a", name, 0.8] for name in NAMES]},
    "observed": {"kind": "observed", "matrix": SURVEY},
}


def main() -> None:
    base = stimix.load("core-satellites").to_dict() | {
        "groups": {"names": NAMES, "size": [100, 200, 200, 400], "sex": ["f", "f", "m", "m"]}
    }
    figure, axes = figures.panels(2 * len(FRAMEWORKS), columns=6, size=(1.9, 1.9))
    for left, right, (title, mixing) in zip(axes[::2], axes[1::2], FRAMEWORKS.items(), strict=True):
        layer = {"activity": [12, 4, 5, 1.5], "transmission": 0.1, "mixing": mixing}
        summary = describe_mixing(stimix.Scenario.from_dict(base | {"partnerships": {"all": layer}}))
        image = left.imshow(summary.shares, cmap="cividis", vmin=0, vmax=0.9)
        left.set(title=title, xticks=range(4), yticks=range(4), xticklabels=NAMES, yticklabels=NAMES)
        group_graph(right, summary.graph)
    label = "Share of the row's partners who are in the column"
    figure.colorbar(image, ax=axes, location="bottom", shrink=0.4, aspect=35, label=label)
    figure.savefig(IMAGES / "mixing-frameworks.png", dpi=85)
    course = mixing_over_time(ode.solve(stimix.load("test-bed")))
    course.plot().savefig(IMAGES / "mixing-over-time.png", dpi=70)


if __name__ == "__main__":
    main()
