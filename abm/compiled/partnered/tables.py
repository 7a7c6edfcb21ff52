"""What the kernel holds. ``w`` is always the WORLD record, and a partnership is a lasting one."""

import numpy as np

from abm import history
from abm.compiled import cells
from abm.compiled.alias import ALIAS
from abm.compiled.meetings import LINK
from abm.compiled.partnered.memory import Bundle, Record, numbers, record_type, rows
from stimix.plumbing.jit import internal_inlined
from stimix.results.spells import SPELL

ADDRESS = "i8"
MARGIN = 4  # the rows that one event may add to a table
BATCH = 64  # candidates are drawn so many at a time

# People and partnerships keep their row for life. A free row points to the next free one, in `place`.
SEAT = record_type(end="i4", place="i4")  # the first of their ends, and their place among the available
PERSON = record_type(cell="i4", place="i4", seats=(SEAT, (1,)))  # a run has a seat for each layer
assert PERSON.names and PERSON.names[-1] == "seats", "the seats run on past the end, so must come last"
IDENTITY = record_type(
    number="i8",  # in a History; NONE once they have left
    latest="i8",  # the last of their ends among the former partnerships
    notice="i8",  # the last notification that tried to reach them
)

# Partnership p has the ends 2p and 2p + 1, and a person's ends in a layer are chained. Partnership 0 is never
# used, so a chain may stop at NO_END and be changed without a test for that.
NO_END = 0
PARTNERSHIP = record_type(person=("i4", 2), after=("i4", 2), before=("i4", 2), place="i4", risky_place="i4")
ORIGIN = record_type(start="f8", group=("i4", 2), row="i8")  # of a partnership, for a History

# The partnerships that ended within the look-back stand in a ring, and are numbered as they end.
FORMER = record_type(time="f8", number=("i8", 2), earlier=("i8", 2), person=("i4", 2), layer="i8")

# A partner who is yet to act on a notification. The group is theirs when they were reached.
REACHED = record_type(person="i4", group="i4")

# Each person has a row of CLOCK for each wait, and each clock that is running has a PLAN in the queue.
CLOCK = record_type(due="f8", began="f8", aged="f8", group="i4", running="?")
PLAN = record_type(due="f8", person="i4", clock="i4")
LENGTH = record_type(kind="i4", mean_slot="i4", sd_slot="i4", quantiles="i4", varies="?")  # as in a `Wait`

# A ROSTER lists people or partnerships in a stretch of `members`, and each knows its place on it. The cells'
# come first, then the layers', and last those of `cells.ONE` and `cells.POPULATION`, which list nobody.
ROSTER = cells.CELL

# One CELL more than the model has stands for the world outside.
CELL = record_type(group="i4", stage="i4", state="i4", mixes_in="i4", infected="?")  # NONE if inactive

MOVING, MEETING, PARTING, ACTING = range(4)  # `candidates.draw` relies on this order
CHANNEL = record_type(
    rate="f8",  # a bound on the rate for each place on the roster
    sure="f8",  # the share of that which the true rate is sure to reach
    **dict.fromkeys(("kind", "layer", "roster", "slot", "target"), "i4"),
    **dict.fromkeys(("event", "group", "flow", "notifies"), "i4"),
)
CANDIDATE = record_type(
    time="f8",
    level="f8",  # uniform: it is an event if the true rate is above this share of the bound
    **dict.fromkeys(("channel", "link"), "i4"),
    **dict.fromkeys(("roster", "place"), ("i4", 2)),  # the second of each is for a meeting
)

# The groups of one class, or one block of classes, make a pool. A link of `Meetings` joins two pools.
POOL = record_type(first="i8", count="i8", total="f8")
ROUTE = record_type(pools=("i4", 2), sure="f8")  # by link
STEP = record_type(formed="i4", parted="i4")  # by cell, as in a `Layer`
KIND = record_type(ending="f8", acts_slot="i8")  # of partnership
RULE = record_type(look_back="f8", event="i4", infected_event="i4")  # of a notification

LAYER = record_type(
    **dict.fromkeys(("lasting", "monogamous", "counted", "first_act"), "?"),
    remembered="?",  # some notification looks back in it
    acts_vary="?",  # what an act does depends on varying values
    drifted="?",  # M must be filled anew before the next event
    available="i8",  # the roster of those in the first group who can form a partnership
    ongoing="i8",  # the roster of all its partnerships
    risky="i8",  # and of those whose partners' stages allow transmission
    in_ledger="i8",  # its index among the lasting layers
    **dict.fromkeys(("n_links", "n_pools"), "i8"),
    n_kinds="i8",  # of partnership, by the two people's groups; 1 if they are all alike
    **dict.fromkeys(("least_ending", "most_ending"), "f8"),
    n_acts_slots="i8",  # the different ones
    most_acts="f8",  # a bound on them all
    chance="f8",  # a bound on the probability that an act transmits
    harmless_rate="f8",  # of the candidates for instantaneous partnerships beyond that chance
    harmless_due="f8",  # the time of the next, if anything watches them
    **dict.fromkeys(("meetings", "links", "routes", "link_columns", "words"), ADDRESS),
    **dict.fromkeys(("pools", "pool_groups", "pool_columns", "kinds", "acts_slots", "steps"), ADDRESS),
)

RECORDED = {
    "statuses": history.STATUS,
    "partnerships": history.PARTNERSHIP,
    "transmissions": history.TRANSMISSION,
    "notifications": history.NOTIFICATION,
}

WORLD = record_type(
    **dict.fromkeys(("n_groups", "n_stages", "n_cells", "n_events", "n_times", "n_rosters"), "i8"),
    **dict.fromkeys(("n_layers", "n_lasting", "n_channels", "n_starting", "n_columns", "n_splits"), "i8"),
    **dict.fromkeys(("both_ways", "tallied", "counts_partners", "keeps_origins", "recording"), "?"),
    # The clock.
    time="f8",
    pause="f8",  # events stop before this. Whatever needs attention sets it to −∞
    until="f8",  # where Python takes over
    end="f8",  # of the period
    span="f8",  # of the run
    mixed_at="f8",  # when the time under each status of mixing was last added up
    report="i8",  # the next reporting time's index
    events="i8",
    steps="i8",  # left before returning to Python
    failed="i8",  # the check of a value that ends the run
    # The bounds, and the candidates drawn from them.
    fresh="?",  # a period begins
    expired="?",  # they must be set before the next event
    outgrown="?",
    careful="?",  # a value could leave its range while the people stay within their bounds
    unchecked="?",  # and a small count of people has changed
    may_rest="?",  # nothing that follows would differ if the candidates stopped once none can be an event
    resting="?",  # they have
    wakeful="i8",  # the batches until that is next looked into
    **dict.fromkeys(("sound_at", "bounded_until", "width", "horizon", "mean_wait", "drawn_until"), "f8"),
    **dict.fromkeys(("waste", "cost", "evaluation", "next"), "i8"),
    # The stocks.
    **dict.fromkeys(("max_people", "next_number", "people_used", "free_person"), "i8"),
    **dict.fromkeys(("person_size", "partnerships_used", "free_partnership"), "i8"),
    most_counted="i8",  # the partners whose level one person's exit may change
    # Notification.
    look_back="f8",  # the longest
    **dict.fromkeys(("oldest_former", "n_formers", "formers_room", "n_starting_formers"), "i8"),
    **dict.fromkeys(("notice", "notifier", "notification", "n_reached"), "i8"),
    # The waits.
    next_due="f8",  # of the first plan
    closing="f8",  # the end of the period, if there are clocks and another follows; or else ∞
    keeps_spells="?",
    **dict.fromkeys(("n_clocks", "n_planned", "most_planned", "n_spells", "most_spells", "n_reports"), "i8"),
    **dict.fromkeys(("clocks", "plans", "spells", "reports", "lengths", "quantiles"), ADDRESS),
    **dict.fromkeys(("running", "restarts", "outcomes"), ADDRESS),
    # The history.
    **dict.fromkeys((f"n_recorded_{name}" for name in RECORDED), "i8"),
    spare_rows="i8",  # how many more each of those tables is sure to have room for
    **dict.fromkeys(("words", "layers", "cells", "rosters", "members", "people", "identities"), ADDRESS),
    **dict.fromkeys(("partnerships", "origins", "starting_people", "starting_pairs", "formers"), ADDRESS),
    **dict.fromkeys(("reached", "candidates", "sorted", "concerned", "varying", "infections"), ADDRESS),
    **dict.fromkeys(("risky", "channels", "columns", "stack", "rules", "chance_slots"), ADDRESS),
    **dict.fromkeys(("notified_targets", "notified_layers", "times", "counts", "event_counts"), ADDRESS),
    **dict.fromkeys(("splits", "flows", "mixing_time", "partnership_counts", "partners"), ADDRESS),
    **dict.fromkeys((f"recorded_{name}" for name in RECORDED), ADDRESS),
)

words = numbers("words", "u8")  # of the world, or of a layer for its harmless partnerships
layer = rows("layers", LAYER)
cell = rows("cells", CELL)
roster = rows("rosters", ROSTER)
members = numbers("members", "i4")
person = rows("people", PERSON, "person_size")
identity = rows("identities", IDENTITY)
partnership = rows("partnerships", PARTNERSHIP)
step = rows("steps", STEP)  # of a layer
origin = rows("origins", ORIGIN)
starting_people = numbers("starting_people", "i8")  # by cell
starting_pairs = numbers("starting_pairs", "i8")  # rows of layer, person and partner
former = rows("formers", FORMER)
reached = rows("reached", REACHED)
clock = rows("clocks", CLOCK)
plan = rows("plans", PLAN)
spell = rows("spells", SPELL)
reports = numbers("reports", "f8")  # the scenario's own times
candidate = rows("candidates", CANDIDATE)
sorted_candidates = numbers("sorted", "i4")
concerned = numbers("concerned", "i4")  # the people whom a batch is likely to concern


@internal_inlined
def seat(w: Record, who: int, layer: int) -> Record:
    return person(w, who).seats[np.uint64(layer)]


# Of a period: see `layout`.
VARYING, INFECTIONS = Bundle("varying"), Bundle("infections")
varying, infections = VARYING.of, INFECTIONS.of
risky = numbers("risky", "u1")  # by two stages: whether an act could transmit, either way
channel = rows("channels", CHANNEL)
column = rows("columns", ALIAS)
stack = numbers("stack", "i8")
rule = rows("rules", RULE)
chance_slots = numbers("chance_slots", "i8")  # these three by notification, as in a `Notification`
notified_targets = numbers("notified_targets", "i8")
notified_layers = numbers("notified_layers", "u1")
length = rows("lengths", LENGTH)  # by clock and group
quantiles = numbers("quantiles", "f8")
running = numbers("running", "i8")  # by cell: a bit for each clock that runs there
restarts = numbers("restarts", "i8")  # by event: likewise, for those that it restarts
outcomes = numbers(
    "outcomes", "i8"
)  # by clock and cell: the first of the channels to which the wait can lead

# Of a layer in a period.
MEETINGS = Bundle("meetings")
meetings = MEETINGS.of  # it has this layer alone, since those available differ from layer to layer
link = rows("links", LINK)
route = rows("routes", ROUTE)
link_column = rows("link_columns", ALIAS)
pool = rows("pools", POOL)
pool_groups = numbers("pool_groups", "i8")
pool_column = rows("pool_columns", ALIAS)
kind = rows("kinds", KIND)
acts_slots = numbers("acts_slots", "i8")

# As in a Ledger and a History.
times = numbers("times", "f8")
counts = numbers("counts", "i8")
event_counts = numbers("event_counts", "i8")
splits = numbers("splits", "u1")  # as in the rules
flows = numbers("flows", "i8")
mixing_time = numbers("mixing_time", "f8")
partnership_counts = numbers("partnership_counts", "i8")
partners = numbers("partners", "i4")
status_row = rows("recorded_statuses", RECORDED["statuses"])
partnership_row = rows("recorded_partnerships", RECORDED["partnerships"])
transmission_row = rows("recorded_transmissions", RECORDED["transmissions"])
notification_row = rows("recorded_notifications", RECORDED["notifications"])
