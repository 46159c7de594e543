"""What a column's name, or a label in it, says about what it holds."""

import re

from katinv_gym.reading import cells

_NUMBERED = r"(?: ?(?:id|no\.?|nr\.?|nbr|num|number|code|key|name|#))"
_GROUPS = (
    "store|shop|item|product|branch|site|location|outlet|dept|department|customer|client|part|"
    "article|artikel|produkt|filiale|material|category|family|brand|region|warehouse|channel|model"
)
_UNITS_OF_TIME = {
    "year": "year|yr|jahr|année|annee|año|iso ?year|fiscal year",
    "quarter": "quarter|qtr|quartal",
    "month": "month|monat|mois|mes|year ?-?month|yyyymm",
    "week": "week|wk|kw|woche|semaine|semana|iso ?week|year ?-?week|yyyyww|calendar week",
    "day": "day|tag|jour|día|dia",
    "hour": "hour|hr|stunde",
    "period": "period|periode|time|t|step",
    "date": "(?:.* )?(?:date|datum|fecha|ds|dt)|yyyymmdd|timestamp",
}
_UNIT_PATTERNS = {
    unit: re.compile(f"(?:{words})(?:{_NUMBERED}| of (?:the )?(?:year|month|day))?")
    for unit, words in _UNITS_OF_TIME.items()
}

ROW_NUMBER = re.compile(r"id|index|row|#|no\.?|nr\.?|unnamed: 0")
# Certainly a code for what or where was sold.
CODE = re.compile(rf"(?:{_GROUPS}|stock){_NUMBERED}|(?:sku|upc|ean|gtin|plu|code){_NUMBERED}?")
# A code in a long file, but a class of demand in a wide one.
GROUP = re.compile(_GROUPS)
NO_DEMAND = re.compile(
    r"(?:.*\W)?(?:(?:unit)?price|preis|prix|cost|revenue|turnover|profit|margin|discount|tax|vat|"
    r"id|code|zip|postcode|temp|temperature|rain|weather|(?:on)?promo|(?:on)?promotion|holiday|"
    r"weekday|dow|minute|flag|rating|usd|eur|gbp|[$€£%])\)?(?: ?\(.*\))?|price .*|is .*|"
    rf"day ?of ?(?:the )?week|invoice|(?:invoice|order|receipt|ticket|transaction){_NUMBERED}"
)
QUANTITY = re.compile(
    r"(?:(?:order|sales|sold|unit|total|weekly|daily|monthly) ?)?"
    r"(?:qty|quantity|units|demand|sales|sold|count|pieces|pcs|menge|anzahl|absatz|cantidad)"
    r"(?: ?(?:sold|ordered))?"
)
TOTAL = re.compile(r"(?:grand |sub ?-?)?(?:totals?|sum|summe|gesamt|totaal|totale|toplam):?")
# A period that is counted, not dated.
COUNTED = re.compile(
    r"(d|day|w|wk|kw|week|m|month|p|period|t|q|quarter|y|year|h|hour)[ .-]?(\d{1,6})"
)
WEEKDAY = re.compile(r"(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?\.?")


def key(name: object) -> str:
    """A name or a label, whatever its letter case and spacing."""
    return " ".join(cells.cleaned(str(name)).casefold().replace("_", " ").split())


def unit_of_time(name: str) -> str | None:
    return next(
        (unit for unit, words in _UNIT_PATTERNS.items() if words.fullmatch(key(name))), None
    )


def is_product(name: str) -> bool:
    """Whether a column of this name says what or where was sold."""
    return bool(CODE.fullmatch(key(name)) or GROUP.fullmatch(key(name)))
