"""Blythe (1990): mixing when not every group meets every other."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product
from typing import Any, cast

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import stimix
from compare.papers.courses import Course, agreement, group_panels
from compare.papers.page import Claim, Findings, Paper
from compare.studies.base import Agents
from stimix import Scenario, ScenarioError
from stimix.mixing.graph import FreeConstants
from stimix.mixing.selective import REBUILT
from stimix.plumbing.arrays import Floats
from stimix.results import figures
from stimix.results.mixing import describe_mixing
from stimix.results.mixing_figures import group_graph

PAPER = Paper(
    citation="Blythe (1990)",
    subject="A graph says which groups can meet. Some of the affinities φ on its links can be held constant, "
    "and the rest must follow the groups' sizes. The paper counts the free ones as "
    "K = links + self-links − groups + max(1, full rows).",
    ours=(
        "Every size, activity and rate of infection: the paper has no numbers and no epidemic. The epidemics "
        "are the built-in scenarios core-satellites and costly-search, with ten times the people.",
        "The number of groups in examples 1 to 4.",
        "The graph of example 5. It has the paper's 9 groups, 27 links, 9 self-links and 3 full rows.",
        "Both four-group cases: the paper's figure 1 is missing.",
    ),
    slips=("In example 6, “K = 1” means k = 1, the width of the band.",),
    caveat=REBUILT,
)

Pairs = Sequence[tuple[int, int]]


def _complete(groups: Sequence[int]) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(groups, 2))


def _selves(count: int) -> list[tuple[int, int]]:
    return [(group, group) for group in range(count)]


_EXAMPLES: dict[str, Pairs] = {
    "1: complete": _complete(range(4)),
    "2: core and satellites": [(0, 1), (0, 2), (0, 3), *_selves(4)],
    "3a: in-mixing": _complete((0, 1)) + _complete((2, 3)),
    "3b: out-mixing": list(product((0, 1), (2, 3))),
    "4: structured (2 types, 3 settings)": _complete(range(6)),
    "5: selective": [
        *_complete(range(3)),
        *product(range(3), range(3, 9)),
        *((3 + step, 3 + (step + 1) % 6) for step in range(6)),
        *_selves(9)[3:],
    ],
    "6: costly search": [*((step, step + 1) for step in range(5)), *_selves(6)],
}
_CHAIN = [(0, 1), (1, 2), (2, 3), (1, 1), (2, 2)]
_CASES = {"Solvable": (100, 300, 300, 100), "Unsolvable": (400, 300, 300, 100)}
_FIVE = [(0, 4), (4, 3), (3, 1), (3, 2), *_selves(5)]


def _model(sizes: Sequence[float] | Floats, mixing: dict[str, Any], activity: Any = 1) -> Scenario:
    """Groups "1", "2", … that only mix."""
    groups = {"names": [str(number + 1) for number in range(len(sizes))], "size": list(sizes)}
    layer = {"activity": activity, "transmission": 0.1, "mixing": mixing}
    return stimix.load("closed-sis", {"groups": groups, "disease.initial": {}, "partnerships.all": layer})


def _on_graph(
    links: Pairs, sizes: Sequence[float] | None = None, phi: Floats | None = None, compromise: bool = False
) -> Scenario:
    mixing: dict[str, Any] = {"kind": "graph", "links": [[str(a + 1), str(b + 1)] for a, b in links]}
    if compromise:
        mixing["accept_compromise"] = True
    if phi is not None:
        mixing["phi"] = [[str(a + 1), str(b + 1), phi[a, b]] for a, b in links]
    return _model(sizes or [100] * (int(np.max(links)) + 1), mixing)


def _rates(model: Scenario) -> Floats:
    return model.partnership_rates()["all"].to_numpy()


def _constants(links: Pairs) -> FreeConstants:
    return cast(FreeConstants, describe_mixing(_on_graph(links)).free_constants)


def findings(agents: Agents) -> Findings:
    """Work the paper's examples."""
    constants = {name: _constants(links) for name, links in _EXAMPLES.items()}
    courses = {
        "Core and satellites (example 2)": Course.of(stimix.load("core-satellites").scaled(100_000), agents),
        "Costly search (example 6)": Course.of(stimix.load("costly-search").scaled(100_000), agents),
    }
    claims = [
        *_count_claims(constants),
        *_special_cases(),
        *_existence_claims(),
        agreement(courses.values()),
    ]
    counts = pd.DataFrame(
        [(name, len(_EXAMPLES[name]), each.paper_count, each.count) for name, each in constants.items()],
        columns=["example", "φ in all", "the paper's K", "free, by rank"],
    )
    panels = {name: (course, course.prevalence_in, "Prevalence (%)") for name, course in courses.items()}
    return Findings(
        claims,
        {
            "The six examples, and two cases of four groups with the partnerships that each group wants. "
            "A ring is a self-link, and a link's width shows its partnerships "
            "(in the unsolvable case, those of a compromise).": _graphs(constants),
            "Epidemics on two of the graphs.": group_panels("", panels),
        },
        {"Free constants": counts},
    )


def _count_claims(constants: dict[str, FreeConstants]) -> Iterator[Claim]:
    stated = {
        "1: complete": (10, "On a complete graph of 4 groups, all 10 constants are free."),
        "2: core and satellites": (4, "A core with 3 satellites has 4 free constants."),
        "6: costly search": (6, "The band with six groups and k = 1 has 6 free constants."),
    }
    for name, (count, statement) in stated.items():
        found = constants[name].count
        yield Claim(statement, f"example {name[0]}", f"{found} by rank", found == count)
    found = constants["5: selective"].paper_count
    yield Claim("K is 30 for the graph of selective mixing.", "example 5", f"K = {found}", found == 30)
    more = [
        f"{each.count} against {each.paper_count} in {n[:2].strip(':')}"
        for n, each in constants.items()
        if each.count > each.paper_count
    ]
    yield Claim(
        "No more than K constants are free.", "section 4", ", ".join(more) or "in every example", not more
    )


def _same(statement: str, source: str, one: Floats, other: Floats) -> Claim:
    gap = np.abs(one - other).max() / other.max()
    return Claim(statement, source, f"the partnership rates differ by {gap:.1g} of the largest", gap < 1e-8)


def _special_cases() -> Iterator[Claim]:
    sizes, phi = [100, 400, 200, 300], 0.2 + 0.6 * np.eye(4)
    yield _same(
        "On a complete graph, the solution is the general one-sex solution.",
        "example 1",
        _rates(_on_graph(_EXAMPLES["1: complete"], sizes, phi)),
        _rates(_model(sizes, {"kind": "affinity", "phi": phi})),
    )
    apart = np.zeros((4, 4))
    for half in (slice(2), slice(2, 4)):
        apart[half, half] = _rates(_model(sizes[half], {"kind": "affinity", "phi": phi[half, half]}))
    in_mixing = _rates(_on_graph(_EXAMPLES["3a: in-mixing"], sizes, phi))
    yield _same("In-mixing is two separate populations.", "example 3", in_mixing, apart)
    sexes = _model(sizes, {}).with_overrides(
        {"groups.sex": ["f", "f", "m", "m"], "partnerships.all.mixing": {"kind": "two-sex"}}
    )
    out_mixing = _rates(_on_graph(_EXAMPLES["3b: out-mixing"], sizes, np.zeros((4, 4))))
    yield _same(
        "Out-mixing with φ = 0 is proportionate two-sex mixing.", "example 3", out_mixing, _rates(sexes)
    )

    # By setting and type. One class for each, with φ = 1 / (the setting's share) within a setting.
    classes = np.array([[500.0, 100], [300, 100], [200, 300]])
    within = np.kron(np.diag(classes.sum() / classes.sum(axis=1)), np.ones((2, 2)))
    unpacked = _rates(_model(classes.ravel(), {"kind": "affinity", "phi": within}))
    layers = sum(_rates(_model(classes.sum(axis=0), {}, row / classes.sum(axis=0))) for row in classes)
    yield _same(
        "Structured mixing is the one-sex solution over classes of type and setting.",
        "example 4",
        unpacked.reshape(3, 2, 3, 2).sum(axis=(0, 2)),
        np.asarray(layers),
    )

    acceptance = 0.3 * nx.to_numpy_array(nx.Graph(_EXAMPLES["5: selective"]), range(9)) + 0.5 * np.eye(9)
    people, contacts = np.linspace(100, 900, 9), np.linspace(20, 4, 9)
    met = acceptance * np.outer(people * contacts, people * contacts) / (people @ contacts)
    selective = _model(people, {"kind": "selective", "acceptance": acceptance}, met.sum(axis=1) / people)
    yield _same(
        "Selective mixing, as rebuilt, obeys equations 50 and 51.", "example 5", _rates(selective), met
    )


def _existence_claims() -> Iterator[Claim]:
    for name, sizes in _CASES.items():
        try:
            gap = np.abs(_rates(_on_graph(_CHAIN, sizes)).sum(axis=1) - sizes).max()
            found, solved = f"every group gets what it wants, to within {gap:.1g}", gap < 1e-6
        except ScenarioError as error:
            found, solved = f"refused: group {error.problems[0].message.partition('. ')[0]}", False
        statement = (
            f"Four groups in a chain that want {', '.join(map(str, sizes))} partnerships: {name.lower()}."
        )
        yield Claim(statement, "figure 1", found, solved == (name == "Solvable"))
    example = _constants(_FIVE).example
    yield Claim(
        "Self-links on all groups guarantee a solution with some R > 0.",
        "the conjecture of section 4",
        f"with links 1–5, 5–4, 4–2, 4–3 and all self-links, there is {'one' if example else 'none'}",
        example is not None,
    )


def _graphs(constants: dict[str, FreeConstants]) -> Figure:
    graphs = {
        f"{name}\n{free.count} free; K = {free.paper_count}": describe_mixing(
            _on_graph(_EXAMPLES[name])
        ).graph
        for name, free in constants.items()
    }
    for name, sizes in _CASES.items():
        graph = describe_mixing(_on_graph(_CHAIN, sizes, compromise=True)).graph
        labels = {group: f"{group}: {size}" for group, size in zip(graph, sizes, strict=True)}
        graphs[f"{name}\n(group: partnerships wanted)"] = nx.relabel_nodes(graph, labels)
    figure, axes = figures.panels(len(graphs), size=(3.1, 2.8))
    for panel, (title, graph) in zip(axes, graphs.items(), strict=True):
        group_graph(panel, graph)
        panel.set_title(title, fontsize="medium")
    return figure
