"""Cases with waits. One of three stages is written out here as the states "S.1" to "S.3"."""

from tests.exact.plain import by_group, late
from tests.exact.rules import GONE, Case, Layer, Notify, reported

LAPSE = "disease.transitions.lapse"


class Waits(Case):
    """An infection sets a level, whose clock runs on through recovery and reinfection."""

    source = "exact/scenarios/waits.toml"
    start = {("no", "I"): 1, ("no", "S"): 1, ("yes", "S.1"): 1}
    layers = {"all": Layer(by_group(no=3, yes=6), lambda *_: 0.9)}
    faults = {
        "restarted by recovery": {f"{LAPSE}.restart_on": "recovery"},
        "exponential": {f"{LAPSE}.wait.sd": 0.5},
        "underway": {f"{LAPSE}.underway": True},
        "no level": {"disease.becomes": None},
    }

    def stage_after(self, event, state):
        return state.partition(".")[2] or "1"

    def risks(self, group, state, giver, now):
        if reported(state) == "S" and reported(giver[1]) == "I":
            yield "infection", 1, ("yes", f"I.{self.stage_after('infection', state)}")

    def lapsing(self, state):
        yield "lapse", 6, ("no", reported(state))

    def moves(self, group, state, now):
        if reported(state) == "I":
            yield "recovery", 6, (group, "S" if group == "no" else f"S.{self.stage_after('recovery', state)}")
        for name, _, target in self.risks(group, state, ("no", "I"), now):
            yield name, 3, target
        if state.endswith((".1", ".2")):
            yield None, 6, (group, f"{reported(state)}.{int(state[-1]) + 1}")
        if state.endswith(".3"):
            yield from self.lapsing(state)


class Restarted(Waits):
    """Events set the clock anew, and it can end in two ways."""

    overrides = {f"{LAPSE}.restart_on": ["infection", "recovery"], f"{LAPSE}.to": {"S": 0.7, "exit": 0.3}}
    faults = {"never restarted": {f"{LAPSE}.restart_on": None}, "nobody leaves": {f"{LAPSE}.to": "S"}}

    def stage_after(self, event, state):
        return "1"

    def lapsing(self, state):
        yield "lapse", 6 * 0.7, ("no", "S")
        yield "lapse", 6 * 0.3, GONE


class NoticeSetsALevel(Waits):
    """A wait ends in a notification, which marks the partner or restarts their clock."""

    overrides = {
        "partnerships.all": {"activity": 0, "transmission": 0.5, "duration": 2},
        "changes": [{"at": 0.1, "set": {"partnerships.all.activity": [12, 6]}}],
        f"{LAPSE}.notify": {"chance": 0.9, "becomes": {"marked": "yes"}},
        f"{LAPSE}.restart_on": "lapse_notified",
    }
    layers = {"all": Layer(late(no=12, yes=6), lambda *_: 0.5, duration=lambda _: 2)}
    faults = {"no level": {f"{LAPSE}.notify.becomes.marked": "no"}}

    def lapsing(self, state):
        marking = dict.fromkeys("SI", lambda _, state: ("yes", f"{reported(state)}.1"))
        yield "lapse", 6, ("no", reported(state)), Notify(0.9, marking, ("all",))


CASES = [Waits, Restarted, NoticeSetsALevel]
