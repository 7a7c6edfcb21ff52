"""The HTML report of a convergence study."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from compare.convergence.assessment import Assessment
from compare.convergence.words import percent, readable_sizes
from compare.pages import render, scenario_text
from stimix.results.versions import versions


def page(study: Assessment, figures: Mapping[str, Figure]) -> str:
    reference = study.reference.scenario
    return render(
        "convergence.html",
        study=study,
        figures=figures,
        sizes=readable_sizes(study.sizes),
        percent=percent,
        scenario=scenario_text(study.scenario),
        reference=None if reference == study.scenario else scenario_text(reference),
        versions=versions(),
    )
