"""Reads dates and times as people write them, under each convention that a file may follow.

Nothing here reads the machine's clock, time zone or locale.
"""

import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

# 01/02/03 is read with the month, the day or the year first. "Jan-22" is a day or a month.
MONTH_FIRST, DAY_FIRST, YEAR_FIRST = CONVENTIONS = range(3)
SECOND = 10**6  # Times are whole microseconds from 1970.
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND
YEARLESS = "day with no year"  # Such a day is put in the leap year 2000.
GRAINS = ("day", "week", "month", "quarter", YEARLESS)  # What a date may stand for.

_MONTHS = "january february march april may june july august september october november december"
# Abbreviations that mean one offset, in hours. CST, IST and BST, for example, mean several.
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "HKT": 8, "SGT": 8}
_ZONES |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_CLOCK = re.compile(
    r"(?:^|(?<=\d)T|,? |,)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>(?i:[ap]\.?m\b\.?))?"
    r" ?(?:(?:GMT|UTC)? ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: \(.*\)| UTC)?"
    r"|(?P<zone>[A-Z][a-z]+/[\w/]+|[A-Z]{1,5})\b)?(?=$| )"
)
_YEAR_FIRST = re.compile(r"(\d{4})([./-]) ?(\d\d?)\2 ?(\d\d?)\.?")
_YEAR_LAST = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_GROUPED = re.compile(r"(19|20)([., '’])\d{3}\2\d{3}")
# Days from 30 December 1899, for the years 1982 to 2091. Thousands may be marked.
_SERIAL = re.compile(r"([3-6]\d)[., '’]?(\d{3})(?:[.,](\d+))?( .*)?")
_YEAR, _GAP = r"(?:fy ?)?(?P<year>\d{4}|\d\d)", r"(?:, |[ ./'-]| - )?"
_PARTS = {
    "quarter": r"(?:q|qtr ?|quarter )(?P<n>[1-4])",
    "week": r"(?:w|wk|kw|cw|week) ?(?P<n>\d\d?)",
    "month": r"m(?P<n>\d\d?)",
}
_LABELS = [
    (grain, re.compile(pattern))
    for grain, part in _PARTS.items()
    for pattern in (_YEAR + _GAP + part, part + r"(?:, |[ ./'-]| - )" + _YEAR)
]
_LABELS.append(("quarter", re.compile(r"(?P<n>[1-4])q ?" + _YEAR)))
_NUMBERED = [r"(?P<year>\d{4})[./-]?(?P<n>\d\d)", r"(?P<year>\d{4})[/-](?P<n>\d)"]
_NUMBERED.append(r"(?P<n>\d\d?)[./-](?P<year>\d{4})")
_NAMED_MONTH = re.compile(r"(\d{1,4})?[ ./-]?([a-z]{3,9})\.?,?[ /-]?('?\d{1,4})?")


class Day(NamedTuple):
    """The start of a day, week, month or quarter."""

    time: int
    grain: str


class Clock(NamedTuple):
    """A time of day."""

    time: int
    offset: int | None  # From UTC, if a zone is given.


class ZoneError(ValueError):
    """A time zone's name that stands for no one offset."""


class _English(parser.parserinfo):
    def convertyear(self, year: int, century_specified: bool = False) -> int:
        """Return a year in full. Two digits stand for 1970 to 2069, whatever today's date is."""
        return year if century_specified else _full_year(year)  # Not by today's date.


def _full_year(year: int) -> int:
    """Return a year in full. Two digits stand for 1970 to 2069."""
    return year if year >= 100 else year + (2000 if year < 70 else 1900)


def month_number(word: str) -> int | None:
    """Return 1 to 12 for an English month's name or its abbreviation, in lower case."""
    names = enumerate(_MONTHS.split(), 1)
    return next((k for k, name in names if len(word) >= 3 and name.startswith(word)), None)


def _at(moment: date, grain: str) -> Day:
    """Return a date as a `Day`, counted from 1970, with the length of time that it names."""
    return Day((moment - date(1970, 1, 1)).days * DAY, grain)


def _day(year: int | str, month: int | str, day: int | str = 1, grain: str = "day") -> Day | None:
    """Return the `Day` with this year, month and day, or None if there is no such date."""
    try:
        return _at(date(_full_year(int(year)), int(month), int(day)), grain)
    except ValueError:
        return None


def _numbered(grain: str, year: str, number: int) -> Day | None:
    """Return the start of a year's week, month or quarter with this number."""
    if grain != "week":
        return _day(year, 3 * number - 2 if grain == "quarter" else number, 1, grain)
    full = _full_year(int(year))
    if number > 53 or not 1000 < full < 9999:
        return None
    monday = date.fromisocalendar(full, 1, 1) + timedelta(weeks=number - 1)
    # Other calendars have a week 0 or 53 where ISO's has none. Keep it apart, and in its place.
    nudge = full - monday.isocalendar().year
    return _at(monday + timedelta(days=nudge), grain)


def _with_month_name(text: str) -> tuple[Day | None, ...] | None:
    """Read a month's name with one number, which may be a year or a day."""
    found = _NAMED_MONTH.fullmatch(text)
    if not found or bool(found[1]) == bool(found[3]) or not (month := month_number(found[2])):
        return None
    digits = found[1] or found[3]
    whole_month = _day(digits.lstrip("'"), month, 1, "month") if len(digits) > 1 else None
    readings = [whole_month] * 3
    if len(digits) <= 2:
        readings[DAY_FIRST if found[1] else MONTH_FIRST] = _day(2000, month, digits, YEARLESS)
    return tuple(readings) if whole_month else (_day(2000, month, digits, YEARLESS),) * 3


def _compact(text: str) -> tuple[Day | None, ...]:
    """Read six to eight digits with nothing between them."""
    if len(text) == 6:
        month = _day(text[:4], text[4:], 1, "month") if text[:2] in ("19", "20") else None
        first, middle, last = text[:2], text[2:4], text[4:]
        days = _day(last, first, middle), _day(last, middle, first), _day(first, middle, last)
        return (month or days[0], month or days[1], days[2] or month)
    text = text.zfill(8)
    if re.fullmatch(r"(19|20)\d{6}", text) and (day := _day(text[:4], text[4:6], text[6:])):
        return (day,) * 3
    if text[4:6] not in ("19", "20"):
        return (None,) * 3
    return _day(text[4:], text[:2], text[2:4]), _day(text[4:], text[2:4], text[:2]), None


def _spelt_out(text: str) -> Day | None:
    """Read any other date with a month's name in it."""
    if not any(map(month_number, re.findall("[a-z]+", text))) or not re.search(r"\d", text):
        return None
    try:  # What follows the default was not in the text.
        one, other = (
            parser.parse(text, _English(), default=default, ignoretz=True)
            for default in (datetime(2000, 1, 1), datetime(2004, 1, 2))
        )
    except (ValueError, OverflowError):
        return None
    if one.day != other.day:
        return _at(one.date(), "month") if one.year == other.year else None
    start = _at(one.date(), "day" if one.year == other.year else YEARLESS)
    return start._replace(time=start.time + one.hour * HOUR + one.minute * 60 * SECOND)


@lru_cache(maxsize=2**16)
def read_day(text: str, weeks: bool) -> tuple[Day | None, ...]:
    """Return the day in each convention. With `weeks`, 2024-03 is a week and not a month."""
    text = text.casefold()
    if _GROUPED.fullmatch(text):  # A spreadsheet took a compact date for a number.
        text = re.sub(r"\D", "", text)
    if found := _YEAR_FIRST.fullmatch(text):
        return (_day(found[1], found[3], found[4]),) * 3
    if found := _YEAR_LAST.fullmatch(text):
        first, mark, second, last = found.groups()
        year_first = len(first) == len(second) == len(last) == 2 and mark != "."
        short = _day(first, second, last) if year_first else None
        return _day(last, first, second), _day(last, second, first), short
    if text.isdecimal() and text.isascii() and len(text) in (6, 7, 8) and not weeks:
        return _compact(text)
    labels = _LABELS + [("week" if weeks else "month", re.compile(p)) for p in _NUMBERED]
    for grain, pattern in labels:
        if found := pattern.fullmatch(text):
            return (_numbered(grain, found["year"], int(found["n"])),) * 3
    return _with_month_name(text) or (_iso(text) or _spelt_out(text),) * 3


def _iso(text: str) -> Day | None:
    """Read ISO 8601's other forms, without a zone: 20240131T1030, 2024-W05-3."""
    text = re.sub(r"^((?:19|20)\d{6})(\d{4}|\d{6})$", r"\1T\2", text.upper())
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    since = moment.replace(tzinfo=None) - datetime(1970, 1, 1) - (moment.utcoffset() or timedelta())
    separated = text[8:9] == "T" or text[10:11] in ("T", " ") or "W" in text or len(text) == 8
    return Day(since // timedelta(microseconds=1), "day") if separated else None


def _clock(found: re.Match[str]) -> Clock | None:
    """Return the time of day and zone offset in a match, or None if it is no valid time."""
    hour, minute = int(found["hour"]), int(found["minute"])
    second = float((found["second"] or "0").replace(",", "."))
    if hour > (12 if found["half"] else 24) or minute > 59 or second >= 61:
        return None
    if found["half"]:
        hour = hour % 12 + (12 if found["half"][0] in "pP" else 0)
    offset = None
    if found["sign"]:
        offset = (int(found["hours"]) * 60 + int(found["minutes"] or 0)) * 60 * SECOND
        offset *= -1 if found["sign"] == "-" else 1
    elif found["zone"]:
        if found["zone"] not in _ZONES:
            raise ZoneError(
                f"the time zone {found['zone']} has no one offset: write offsets, such as +01:00"
            )
        offset = _ZONES[found["zone"]] * HOUR
    return Clock(hour * HOUR + minute * 60 * SECOND + round(second * SECOND), offset)


def read_clock(text: str) -> Clock | None:
    """Return the time of day that is all of `text`, or None if it is not one."""
    found = _CLOCK.fullmatch(text)
    return _clock(found) if found else None


def read(text: str, weeks: bool = False) -> tuple[tuple[Day | None, ...], Clock | None]:
    """Return the day in each convention, and the time of day if there is one."""
    if len(text) > 80:
        return (None,) * 3, None
    day, _, rest = text.partition(" " if text[10:11] != "T" else "T")
    if ":" in rest and (clock := read_clock(rest)):  # The usual form.
        return read_day(day.rstrip(","), weeks), clock
    if (found := _CLOCK.search(text)) is None:
        return read_day(text, weeks), None
    clock = _clock(found)
    day = " ".join((text[: found.start()] + " " + text[found.end() :]).split())
    return read_day(day, weeks) if clock else (None,) * 3, clock


def from_serial(text: str) -> str:
    """Write a spreadsheet's serial number, such as 45700, as a date. Leave other text as it is."""
    plain = f"{float(text):.6f}" if re.fullmatch(r"\d\.\d+[eE]\+?0*4", text) else text
    if not (found := _SERIAL.fullmatch(plain)):
        return text
    seconds = round(float(f"0.{found[3] or 0}") * 86_400)
    moment = datetime(1899, 12, 30) + timedelta(int(found[1] + found[2]), seconds)
    return moment.isoformat(" ").removesuffix(" 00:00:00") + (found[4] or "")


def is_date(text: str, weeks: bool = False) -> bool:
    """Return whether `text` is a date in any convention."""
    try:
        return any(read(text, weeks)[0])
    except ZoneError:  # It is reported with its row once the column is read.
        return not _CLOCK.fullmatch(text)
