"""Recording what happens to individuals within a window of time."""

import numpy as np
from numpy.typing import NDArray

from abm.compiled.partnered.tables import MARGIN, RECORDED
from abm.compiled.partnered.world import World, room_for
from abm.guard import Guard
from abm.history import PARTNERSHIP, STATUS, History
from stimix import Scenario
from stimix.errors import bad_key
from stimix.model.pairing import starting_pairings
from stimix.model.rules import NONE
from stimix.results.ledger import Ledger

MAX_ROWS = 20_000_000


class _RecordedWorld(World):
    keeps_origins = True

    def open_window(self, start: float) -> None:
        """Begin to record, with a row for everyone alive and for each partnership that they have."""
        w = self.record
        begun = {"statuses": self._statuses(start), "partnerships": self._partnerships()}
        for name, dtype in RECORDED.items():
            self[f"recorded_{name}"] = begun.get(name, np.zeros(0, dtype))
            w[f"n_recorded_{name}"] = len(self[f"recorded_{name}"])
        w["recording"] = True
        for owner in self.layers:
            layer = owner.record
            if layer["harmless_rate"] > 0 and not layer["remembered"]:
                wait = np.random.default_rng(owner["words"]).exponential()
                layer["harmless_due"] = start + wait / layer["harmless_rate"]

    def _statuses(self, time: float) -> NDArray[np.void]:
        numbers = self["identities"]["number"][: self.record["people_used"]]
        alive = np.argsort(numbers)[(numbers == NONE).sum() :]
        cells = self["cells"][self["people"]["cell"][alive]]
        rows = np.zeros(len(alive), STATUS)
        rows["time"], rows["person"] = time, numbers[alive]
        rows["group"], rows["state"] = cells["group"], cells["state"]
        return rows

    def _partnerships(self) -> NDArray[np.void]:
        """The partnerships in order of their start. Each is told its row, which gets its end if it parts."""
        rosters = self["rosters"][self["layers"]["ongoing"]]
        listed = (self["members"][roster["first"] :][: roster["people"]] for roster in rosters)
        ongoing = np.concatenate([np.zeros(0, np.int32), *listed])
        order = np.argsort(self["origins"]["start"][ongoing], kind="stable")
        ongoing = ongoing[order]
        self["origins"]["row"][ongoing] = np.arange(len(ongoing))
        rows = np.zeros(len(ongoing), PARTNERSHIP)
        people = self["partnerships"]["person"][ongoing]
        rows["person"], rows["partner"] = self["identities"]["number"][people].T
        rows["person_group"], rows["partner_group"] = self["origins"]["group"][ongoing].T
        rows["layer"] = np.arange(len(rosters)).repeat(rosters["people"])[order]
        rows["start"], rows["end"] = self["origins"]["start"][ongoing], np.inf
        return rows

    def prepare(self) -> None:
        """Make room in the record too."""
        super().prepare()
        w = self.record
        if not w["recording"]:
            return
        used = {name: int(w[f"n_recorded_{name}"]) for name in RECORDED}
        _check_rows(sum(used.values()), f"by time {w['time']:.6g} the record holds")
        spare = sum(used.values()) // 16 + 64 * MARGIN + int(w["most_counted"])
        for name, count in used.items():
            if count + spare > len(self[f"recorded_{name}"]):
                self.lengthen(f"recorded_{name}", int(room_for(count)) + spare)
        w["spare_rows"] = spare

    def close_window(self) -> dict[str, NDArray[np.void]]:
        """Stop recording, and return the tables."""
        w, layers = self.record, self["layers"]
        w["recording"] = False
        layers["harmless_due"][~layers["remembered"]] = np.inf
        return {name: self[f"recorded_{name}"][: w[f"n_recorded_{name}"]] for name in RECORDED}


def _check_rows(count: float, finding: str) -> None:
    if count > MAX_ROWS:
        raise bad_key(
            "window",
            f"{finding} {count:,.0f} rows, and the limit is {MAX_ROWS:,}; "
            f"record a shorter window, or a smaller population",
        )


def _expected_rows(scenario: Scenario, start: float, end: float) -> float:
    """People and partnerships, if the groups kept their starting sizes and activity."""
    rules, pairings = scenario.rules, starting_pairings(scenario.rules)
    sizes = rules.space.active_sizes(rules.whole_people).astype(float)
    rows = scenario.population + sum(pairing.partners.sum() / 2 for pairing in pairings.values())
    for period in rules.periods:
        if (span := min(end, period.end) - max(start, period.start)) > 0:
            for index, layer in enumerate(period.layers):
                available = pairings[index].available if index in pairings else sizes
                rows += span * layer.mixer.rates(available).sum() / 2
    return float(rows)


def record(scenario: Scenario, seed: int, start: float, end: float, guard: Guard) -> History:
    """Run replicate 0 of `simulate`, and keep everything that happens from ``start`` to ``end``."""
    time = scenario.time
    if not time.start <= start <= end <= time.end:
        raise bad_key("window", f"must lie within {time.start:g} to {time.end:g}; got {start:g} to {end:g}")
    _check_rows(_expected_rows(scenario, start, end), "the record would hold about")
    ledger = Ledger.zeros(scenario.rules, scenario.times, 1)
    world = _RecordedWorld(scenario, seed, 0, guard, ledger, 0, [])
    world.run_to(start)
    world.open_window(start)
    world.run_to(end)
    tables = world.close_window()
    world.run_to(time.end)
    return History(scenario, seed, "compiled", start, end, arrays=ledger.batch(), **tables)
