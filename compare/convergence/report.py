"""The HTML report of a convergence study."""

from __future__ import annotations

import platform
from importlib.metadata import version
from typing import TYPE_CHECKING

from compare.convergence.judging import percent
from compare.pages import render
from stimix.loading import to_toml

if TYPE_CHECKING:
    from compare.convergence.result import Convergence


def page(study: Convergence) -> str:
    versions = {name: version(name) for name in ("stimix", "mesa", "numba", "numpy", "scipy")}
    return render(
        "convergence.html",
        study=study,
        figures=study.figures(),
        percent=percent,
        scenario=to_toml(study.scenario),
        reference=None if study.reference == study.scenario else to_toml(study.reference),
        versions=versions | {"Python": platform.python_version()},
    )
