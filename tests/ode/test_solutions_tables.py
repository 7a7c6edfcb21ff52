"""The tables of `Solutions` are those of a solution, with a first column for the draw."""

import pandas as pd
import pytest

import ode
from tests.support import sis

BETA = "partnerships.all.transmission"


@pytest.mark.parametrize("name", ["counts", "infections", "events", "prevalence"])
def test_each_draw_has_the_table_of_its_own_solution(name):
    model = sis({"time.end": 2}, initial=20)
    found = ode.solve(model, draws=pd.DataFrame({BETA: [0.2, 0.3]}))
    table = getattr(found, name)
    assert table.columns[0] == "draw"
    for draw, value in enumerate(found.draws[BETA]):
        alone = getattr(ode.solve(model.with_overrides({BETA: value})), name)
        last = alone.columns[-1]
        assert list(table.columns[1:]) == list(alone.columns)
        assert table[last][table["draw"] == draw].tolist() == pytest.approx(alone[last].tolist())
