"""One cell's text as a number or a date, under each convention that a file might follow."""

import math
import re
import unicodedata
import warnings
from datetime import UTC, datetime

from dateutil import parser

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "—", "–", "?", "."}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"  # Groups of three,
        rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"  # or of two as in India.
        rf"|\d*)(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_YEAR_LAST = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b\.?(.*)")
_DATE_LIKE = re.compile(
    r"\d{4}[./-]\d\d?[./-]\d|\d{4}[/-]\d\d?$|\d\d?/\d{4}$|\d.*[a-z]{3}|[a-z]{3}.*\d", re.I
)
_MONTH = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|\d[./-]\d", re.I)


def cleaned(text: str) -> str:
    """Without padding, exotic spaces and digits, or a spreadsheet's marks for "this is text"."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = text.translate(_INVISIBLE).strip()
    if text.startswith(('="', "'", '"')):
        text = text.removeprefix("=").strip("'\"").strip()
    return text


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING


def number(text: str, decimal: str) -> float | None:
    if not _NUMBERS[decimal].fullmatch(text):
        return None
    try:
        value = float(re.sub(rf"[^\d{decimal}eE+-]", "", text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def date(text: str, day_first: bool) -> datetime | None:
    """`day_first` matters only where the year comes last and the month is a number."""
    if len(text) > 64:
        return None
    if found := _YEAR_LAST.fullmatch(text):
        first, _, second, year, rest = found.groups()
        day, month = (first, second) if day_first else (second, first)
        century = "" if len(year) == 4 else "20" if int(year) < 70 else "19"
        if int(month) > 12:
            return None
        text = f"{century}{year}-{month:0>2}-{day:0>2}{rest}"
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not (_DATE_LIKE.search(text) and _MONTH.search(text)):
            return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # A time zone that it would ignore.
            return parser.parse(text, default=datetime(2000, 1, 1))
    except (ValueError, OverflowError, Warning):
        return None


def in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def kind(text: str) -> str:
    """ "missing", "number", "date" or "text"."""
    if is_missing(text):
        return "missing"
    if text.isdecimal() or number(text, ".") is not None or number(text, ",") is not None:
        return "number"
    return "date" if date(text, False) or date(text, True) else "text"
