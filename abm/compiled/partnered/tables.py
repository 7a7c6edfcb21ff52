"""What the engine holds. ``w`` is always the WORLD record, and a bond is a lasting partnership."""

from abm.compiled.partnered.memory import numbers, record_type, rows
from abm.history import PARTNERSHIP, STATUS, TRANSMISSION

NONE = -1
MARGIN = 4  # the rows that one event may add to a table or a roll
ADDRESS = "i8"

# People and bonds keep their row for life. A free row points to the next free one, in `end` or `place`.
# Bond b has the ends 2b and 2b + 1, and each person's ends are chained.
PERSON = record_type(group="i2", state="i2", place="i4", end="i4")
BOND = record_type(person=("i4", 2), next_end=("i4", 2), layer="i4", place="i4", risky_place="i4")
ORIGIN = record_type(start="f8", group=("i4", 2))

# A roll lists people or bonds in a stretch of `members`; each member knows its place on it.
# Roll group × states + state lists that cell's people, and the layers' rolls follow.
ROLL = record_type(first="i8", size="i8", room="i8")

GROUP = record_type(
    size="i8",
    moving="f8",  # the rate of its people's transitions, turnover and exits
    susceptible="f8",  # the sum of their weights
    infectious="f8",
    force="f8",  # Σ_j contagion_ij × infectious_j
)

# While those available in a group stay within low and high, a layer's pair rates are held.
RANGE = record_type(low="i8", high="i8")

LAYER = record_type(
    lasting="?",
    monogamous="?",
    stale="?",  # M must be evaluated before the next event
    singles="i8",  # the roll of the first group's singles
    column="i8",  # in single_places
    bonds="i8",  # the roll of all its bonds
    risky="i8",  # the roll of those whose partners' states allow transmission
    meeting="f8",  # a bound on the rate of meetings
    parting="f8",  # per bond
    acting="f8",  # acts × chance, per risky bond
    chance="f8",  # a bound on the probability that an act transmits
    status="i8",  # what the fill function last returned
    since="f8",
    fill=ADDRESS,
    **dict.fromkeys(
        ("activity", "parameters", "work", "transmission", "sizes", "ranges", "pair_rates", "meetings"),
        ADDRESS,
    ),
)

WORLD = record_type(
    **dict.fromkeys(("n_groups", "n_states", "n_layers", "n_monogamous", "n_times", "on_infection"), "i8"),
    any_instantaneous="?",
    # The clock.
    time="f8",  # of the last event
    due="f8",  # of the next one, once drawn
    until="f8",
    report="i8",  # the next reporting time's index
    events="i8",
    steps="i8",  # left before returning to Python
    fresh="?",  # a period begins
    drawn="?",
    stale="?",  # some layer is
    moved="?",  # someone has changed cell since the next three were summed
    moving="f8",
    entering="f8",
    catching="f8",
    total="f8",
    # The stocks.
    **dict.fromkeys(("alive", "max_people", "next_number"), "i8"),
    **dict.fromkeys(
        ("people_used", "people_room", "free_person", "bonds_used", "bonds_room", "free_bond"), "i8"
    ),
    # The history.
    keeps_origins="?",
    recording="?",
    watched="f8",  # the time up to which harmless meetings have been drawn
    wait="f8",  # to the next of them, at rate 1
    **dict.fromkeys(("n_statuses", "n_partnerships", "n_transmissions"), "i8"),
    **dict.fromkeys(("statuses_room", "partnerships_room", "transmissions_room"), "i8"),
    **dict.fromkeys(
        (
            *("words", "spare_words", "groups", "layers", "contagion"),
            *("people", "identities", "single_places", "bonds", "origins", "rolls", "members"),
            *("susceptibility", "infectiousness", "leaving", "exits", "transitions", "turnover"),
            *("recruitment", "entry", "times", "counts", "infections", "flows", "strained"),
            *("statuses", "partnerships", "transmissions"),
        ),
        ADDRESS,
    ),
)

person = rows("people", PERSON)
bond = rows("bonds", BOND)
origin = rows("origins", ORIGIN)
roll = rows("rolls", ROLL)
group = rows("groups", GROUP)
layer = rows("layers", LAYER)
members = numbers("members", "i4")
identities = numbers("identities", "i8")  # by person: their number in a History
single_places = numbers("single_places", "i4")  # by person and monogamous layer; NONE if paired
contagion = numbers("contagion", "f8")  # by giver's group, then catcher's: Σ_instantaneous β × pair rate
words = numbers("words", "u8")
spare_words = numbers("spare_words", "u8")  # for what is drawn only to be recorded

# Of a layer.
held_range = rows("ranges", RANGE)
activity = numbers("activity", "f8")
parameters = numbers("parameters", "f8")
work = numbers("work", "f8")
transmission = numbers("transmission", "f8")
sizes = numbers("sizes", "f8")  # at which M was evaluated
pair_rates = numbers("pair_rates", "f8")  # at which two given people meet, by their groups
meetings = numbers("meetings", "f8")  # the running sum of the bounds, by pair of groups

# As in a Period.
susceptibility = numbers("susceptibility", "f8")
infectiousness = numbers("infectiousness", "f8")
leaving = numbers("leaving", "f8")  # by cell: the sum of the next three
exits = numbers("exits", "f8")
transitions = numbers("transitions", "f8")
turnover = numbers("turnover", "f8")
recruitment = numbers("recruitment", "f8")
entry = numbers("entry", "f8")

# As in a Batch and a History.
times = numbers("times", "f8")
counts = numbers("counts", "i8")
infections = numbers("infections", "i8")
flows = numbers("flows", "i8")
strained = numbers("strained", "f8")
status_row = rows("statuses", STATUS)
partnership_row = rows("partnerships", PARTNERSHIP)
transmission_row = rows("transmissions", TRANSMISSION)
