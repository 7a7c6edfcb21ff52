"""The engines keep their rosters, counts and bounds right, and a mistake in them is loud."""

import os
import shutil

import numpy as np
import pytest

from abm.compiled.partnered import tables as t
from abm.compiled.partnered.memory import Owner
from abm.compiled.varying import HIGH, NOW
from abm.mesa_engine.layers import LayerState
from abm.mesa_engine.mixing import ExactMixing
from abm.mesa_engine.partnerships import LastingLayer
from abm.mesa_engine.rosters import Rosters
from abm.mesa_engine.values import CurrentValues
from tests.abm.books import compiled, runs
from tests.stimix.test_jit import ROOT, python

SEEDS = [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 18))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("run", [runs.run_compiled, runs.run_mesa])
def test_the_books_are_right_after_each_event(run, seed):
    assert run(runs.scenario(seed), seed) > 20


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))]
)
@pytest.mark.parametrize("run", [runs.run_compiled, runs.run_mesa])
def test_the_levels_count_the_partners_after_each_event(run, seed):
    assert run(runs.with_counted_partners(seed), seed) > 20


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))])
@pytest.mark.parametrize("run", [runs.run_compiled, runs.run_mesa])
def test_the_clocks_and_their_plans_are_right_after_each_event(run, seed):
    assert run(runs.with_waits(seed), seed) > 20


SPOILT = {
    "the places among a cell": lambda world: world["people"]["place"],
    "the places among the available": lambda world: world["people"]["seats"]["place"],
    "the places among partnerships": lambda world: world["partnerships"]["place"],
    "a chain of ends": lambda world: world["partnerships"]["person"],
    "the former partners": lambda world: world["formers"]["earlier"],
    "the sizes for mixing": lambda world: world._layout.meetings[0].sizes,
    "the totals for mixing": lambda world: world._layout.meetings[0].totals,
    "the tallies": lambda world: world._layout.varying.values[NOW],
    "the caps": lambda world: world["rosters"]["cap"],
    "the bounds on values": lambda world: world._layout.varying.values[HIGH],
    "a link's bound": lambda world: world._layout.meetings[0].links["high"],
}


@pytest.mark.parametrize("what", SPOILT)
def test_verify_names_a_spoilt_table(what):
    def spoiling(world):
        table = SPOILT[what](world)
        kept = table.copy()
        table[...] = 0
        compiled.verify(world)
        table[...] = kept

    with pytest.raises(AssertionError, match=what):
        runs.run_compiled(runs.scenario(1), 1, spoiling)


@pytest.mark.parametrize(
    ("owner", "method", "what"),
    [
        (Rosters, "remove", "the roster of"),
        (LastingLayer, "_review", "the roster of risky partnerships"),
        (LayerState, "regroup", "the sizes for mixing"),
        (ExactMixing, "add", "the sizes for mixing"),
        (LastingLayer, "_recount", "the levels"),
        (CurrentValues, "count", "the tallies"),
    ],
)
def test_verify_names_a_step_that_mesa_leaves_out(owner, method, what, monkeypatch):
    monkeypatch.setattr(owner, method, lambda *_: True)
    with pytest.raises(AssertionError, match=what):
        runs.run_mesa(runs.with_counted_partners(1) if what == "the levels" else runs.scenario(1), 1)


@pytest.mark.parametrize(("field", "dtype"), [("members", np.int64), ("people", t.SEAT), ("cells", t.ROSTER)])
def test_an_array_of_another_type_than_the_kernel_reads_is_refused(field, dtype):
    with pytest.raises(TypeError, match=field):
        Owner(np.zeros(1, t.WORLD)[0])[field] = np.zeros(3, dtype)


def checked(script, folder=ROOT):
    """Run with every index tested. The packages in ``folder`` go before the project's own."""
    prelude = "import pytest\nfrom tests.abm.books import runs\n"
    path = os.pathsep.join([str(folder), str(ROOT)])
    python(prelude + script, folder=folder, PYTHONPATH=path, NUMBA_DISABLE_JIT="1")


def with_person(folder, old, new):
    """A copy of `abm` in which PERSON is defined differently."""
    package = shutil.copytree(ROOT / "abm", folder / "abm", ignore=shutil.ignore_patterns("__pycache__"))
    file = package / "compiled" / "partnered" / "tables.py"
    source = file.read_text(encoding="utf-8")
    assert source.count(old) == 1
    file.write_text(source.replace(old, new), encoding="utf-8")
    return folder


@pytest.mark.slow
def test_every_index_lies_within_its_table():
    checked("for seed in range(6): runs.run_compiled(runs.scenario(seed), seed)")
    checked("for seed in range(3): runs.run_compiled(runs.with_counted_partners(seed), seed)")
    checked("for seed in range(2): runs.run_compiled(runs.with_waits(seed), seed)")


@pytest.mark.slow
def test_a_wrong_index_is_loud_in_the_checked_mode():
    checked("""
from abm.compiled.partnered import stocks, tables as t
from abm.compiled.partnered.memory import stretch
for mistake in (
    lambda w: t.person(w, -1),
    lambda w: t.seat(w, 0, w.n_layers),
    lambda w: t.cell(w, w.n_cells + 1),
    lambda w: t.members(w).__setitem__(-1, 0),
    lambda w: t.times(w)[w.n_times],
    lambda w: stretch(t.roster(w, 1), w.n_rosters),
):
    stocks.newcomer = mistake
    with pytest.raises(IndexError):
        runs.run_compiled(runs.scenario(1), 1)
""")


@pytest.mark.slow
def test_a_field_can_be_added_to_a_person(tmp_path):
    script = """
from abm.compiled.partnered import stocks, tables as t
def newcomer(w, original=stocks.newcomer):
    who = original(w)
    t.person(w, who).arrival = w.time + 0.1
    return who
stocks.newcomer = newcomer
runs.run_compiled(runs.scenario(1), 1)
"""
    checked(script, with_person(tmp_path, "PERSON = record_type(", 'PERSON = record_type(arrival="f8", '))


@pytest.mark.slow
def test_a_field_after_the_seats_is_refused(tmp_path):
    with pytest.raises(AssertionError, match="must come last"):
        checked("", with_person(tmp_path, "seats=(SEAT, (1,))", 'seats=(SEAT, (1,)), arrival="f8"'))
