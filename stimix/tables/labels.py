"""Matching a file's labels to names: exactly if possible, and otherwise by what they mean."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from stimix.errors import unknown

NAME_HEADINGS = ("name", "names", "group", "groups", "group name", "risk group", "age group", "label")
LABEL_HEADINGS = (
    *NAME_HEADINGS,
    *("sex", "gender", "age", "age band", "band", "risk", "class", "activity class", "stratum", "category"),
    *("region", "code", "id"),
)
SIZE_HEADINGS = ("size", "people", "population", "pop", "n", "count", "number", "share", "proportion")
ACTIVITY_HEADINGS = ("activity", "partners", "partners per year", "partner rate", "contacts")
TIME_HEADINGS = ("time", "year", "years", "t", "time period")
REMARKS = re.compile(r"note|comment|remark|source|reference|flag")
"""In the `meaning` of a heading whose column holds no labels."""

_TOTAL = re.compile(
    r"(grand |sub[ -]?)?(totals?|totaal|totale|totalt)( population)?|sum|summe|(ins)?gesamt|overall|everyone"
    r"|all( (ages?|age groups|sexes|groups|persons|people))?|both sexes"
)
_MONTH = r"(jan|feb|fév|mar|mär|mrz|apr|avr|abr|ma[iy]|jun|jui|jul|aug|ago|sep|o[ck]t|nov|d[eéi][cz])"
_DATE = re.compile(
    r"\d{4}-\d\d-\d\d( .*)?|\d\d?([/.])\d\d?\2\d{4}|"
    rf"\d\d?[-. ]+{_MONTH}[a-z]?\.?(-\d+)?|{_MONTH}[a-z]?\.?[- ](\d\d){{1,2}}",
    re.I,
)
_WHOLE = r"(\d{1,9})(?:[.,]0+)?"
_AGE_WORDS = re.compile(
    r"^(age[ds]?|y) ?(?=[\d<>≥]|ge|lt|under)|(?<=[\d+]) ?(years?|yrs?|y)\b( old| of age)?"
)
YEAR = r"(?:19|20)\d\d"
_NOTED_YEAR = re.compile(rf"(.*{YEAR}.*?) ?(\([^()]*\)|\[[^\[\]]*\]|[*†‡]+)")
PART_OF_A_YEAR = (
    rf"(\d\d?(st|nd|rd|th)?[ .-]*)?{_MONTH}(r?uary?|ch|il|ust|t?ember|ober|[eistyz])?(?! be| not)"
    r"( \d\d?(st|nd|rd|th)?(?![%+]|[-–]\d| to \d))?|[hst][1-4]|\dq|[wm]\d\d?(?!\+|[-–]\d\d?\b)"
    r"|(q|qtr|quarter|half|semester|month|week|wk) ?\d\d?([-–]\d\d?)?"
    r"|(\d\w\w|first|second|third|fourth|last) (quarter|half|\w+ months)"
    r"|spring|summer|autumn|fall|winter|ytd|to date|year.end|fy|(financial|fiscal|half).year"
)
"""A pattern for words that narrow or shift a year, whether they can be read or not."""
PERCENTAGE = (
    rf"(?<![\w.])(?<![^\W\d]-)(?!{YEAR})\d+(?:[.,]\d+)?%"
    r"|(?<![^(\[])[\d.,]{1,4} (?:%|per ?cent)|(?<!\d)9[059] ?%"
)
"""A pattern for a number with its own sign, as in ``80% of clinics``, ``(10 % sample)`` or ``95% CI``."""
_PERCENT = re.compile(rf"({PERCENTAGE})|[(\[]?(?:in )?(?:%|\bper ?cent(?:age)?\b|\bpct\b)[)\]]?")


def spelling(label: str) -> str:
    """A label as a name. A whole number loses the decimals that a program wrote: ``3.00`` is ``3``."""
    label = unicodedata.normalize("NFC", label)
    return " ".join(re.sub(r"^(\d+)[.,](?:0{1,2}|0{4,})(?:e\+?0+)?$", r"\1", label).split())


@lru_cache(maxsize=4096)
def meaning(label: str) -> str:
    """One form for labels that differ only in case, spacing or the way that they write a band.

    >>> {meaning(label) for label in ["[5,10)", "05-09", "5 to 9", "5–9 years", "Y005_009"]}
    {'5-9'}
    """
    text = re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", label).casefold()).strip()
    text = re.sub("[‐-―−]", "-", text).replace("’", "'")
    if match := re.fullmatch(rf"\[{_WHOLE} ?, ?{_WHOLE}([)\]])", text):
        return f"{int(match[1])}-{int(match[2]) - (match[3] == ')')}"
    band = without_age_words(text)
    if match := re.fullmatch(r"(\d{1,9})(?: ?- ?| to | )(\d{1,9})", band):
        open_ended = match[2] == "999" and text.startswith("y")
        return f"{int(match[1])}+" if open_ended else f"{int(match[1])}-{int(match[2])}"
    if match := re.fullmatch(
        r"(\d{1,9}) ?(?:\+|plus|(?:and|or) (?:over|older))|\[(\d{1,9}), ?inf[)\]]|(?:>=|≥|ge) ?(\d{1,9})",
        band,
    ):
        return f"{int(match[1] or match[2] or match[3])}+"
    if re.fullmatch(r"\d{1,9}([.,]\d+)?(e\+\d\d?)?", text):
        return repr(float(text.replace(",", "."))).removesuffix(".0")
    return text


def without_age_words(text: str) -> str:
    """The `meaning` of a label, less such words as "aged" and "years"."""
    return _AGE_WORDS.sub("", text)


def without_note(text: str) -> str:
    """A year or a date less the note after it, as in ``2020 (COVID-19 Pandemic)`` or ``2021*``.

    A part of that year, as in ``2019 (Q4)``, is no note.
    """
    match = _NOTED_YEAR.fullmatch(text)
    if not match or (re.search(rf"(?i)\b({PART_OF_A_YEAR})\b", match[2]) and not re.search(YEAR, match[2])):
        return text
    return match[1]


def without_percent(heading: str) -> str:
    """The `meaning` of a heading, less the unit percent. A sign that belongs to a number is no unit."""
    return _PERCENT.sub(lambda match: match[1] or "", meaning(heading)).strip()


def has_percent(heading: str) -> bool:
    """Whether a heading has that unit."""
    return without_percent(heading) != meaning(heading)


def is_total(label: str) -> bool:
    """Whether a label stands for everyone: ``all``, ``Total:``, ``All ages`` or ``Both sexes``."""
    return _TOTAL.fullmatch(re.sub(r"\(.*\)$", "", meaning(label)).strip(":* ")) is not None


def is_date(label: str) -> bool:
    """Whether a label is a date, which is what a spreadsheet makes of a band such as 5-9."""
    return _DATE.fullmatch(label) is not None


def year_in(heading: str) -> str | None:
    """The year that a heading stands for: ``2010``, R's ``X2010``, or ``2010 [YR2010]``."""
    match = re.fullmatch(
        r"(?i)(?:x|y|yr|year)?[ _]?((?:19\d\d|20\d\d|2100)(?:\.[05]0*)?)(?: \[YR\d{4}\])?", heading
    )
    return match[1] if match else None


def whole_year(text: str) -> str:
    """The calendar year in a cell such as ``2019.0`` or ``2019 (revised)``. Empty if it holds none."""
    year = meaning(without_note(text))
    return year if re.fullmatch(r"(1[89]|2[01])\d\d", year) else ""


def _as_r_writes(name: str) -> str:
    """The column name that R's ``make.names`` makes of a name."""
    return re.sub(r"[^\w.]", ".", name if name[:1].isalpha() else f"X{name}")


class Names:
    """Names to look labels up in."""

    def __init__(self, names: Sequence[str], what: str = "group") -> None:
        self.names, self.what = tuple(names), what
        self._exact = set(names)
        forms = {(form, name) for name in names for form in (meaning(name), meaning(_as_r_writes(name)))}
        uses = Counter(form for form, _ in forms)
        self._loose = {form: name for form, name in forms if uses[form] == 1}

    def find(self, label: str) -> str | None:
        """The one name that a label stands for, if any."""
        return label if label in self._exact else self._loose.get(meaning(label))

    def is_total(self, label: str) -> bool:
        """Whether a label is none of the names, but stands for them all."""
        return self.find(label) is None and is_total(label)

    def count(self, labels: Sequence[str]) -> int:
        """How many different names the labels stand for."""
        return len({self.find(label) for label in set(labels)} - {None})

    def complaint(self, label: str) -> str:
        """Why a label is not a group."""
        if is_date(label):
            return (
                f"{label!r} is a date; a spreadsheet makes dates of bands such as 5-9, so retype it as text"
            )
        return unknown(self.what, label, self.names)


def are_serial(labels: Sequence[str]) -> bool:
    """Whether these are the numbers that R or pandas gives to unnamed rows or columns."""
    return any(
        all(meaning(label) in (f"{n}", f"v{n}", f"x{n}") for n, label in enumerate(labels, start=first))
        for first in (0, 1)
    )
