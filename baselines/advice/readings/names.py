"""What the words in a header suggest about its columns."""

import re


def _vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


# In this order, so that "tool wear" is a level and "cycle id" a time.
_ROLE_WORDS = {
    "level": _vocabulary(
        "level wear reading value measurement degradation crack length size depth capacity thickness power resistance "
        "increase loss vb damage corrosion erosion deterioration"
    ),
    "time": _vocabulary(
        "time date datetime timestamp t age second seconds minute minutes hour hours hrs day days week weeks month "
        "months year years cycle cycles kilocycles kcycles megacycles mcycles km miles mileage"
    ),
    "unit": _vocabulary(
        "unit id asset machine specimen sample serial device item part component equipment tool case cell battery "
        "laser resistor pump engine bearing path subject name tag"
    ),
}
_RATES = _vocabulary("rate productionrate prodrate outputrate operatingrate runrate utilisation utilization")
_RENEWALS = _vocabulary("renewal renewed replaced replacement")
_RATIOS = _vocabulary("rate per speed")

# Weaker hints. They never overrule the words above, and the contents of the column must agree with them.
USAGE = _vocabulary(
    "cut cuts pass passes tonnage tonnes tons mgt dose dosage exposure distance odometer kilometres kilometers "
    "revolutions revs starts shots strokes holes landings laps operations runtime usage throughput"
)
_REPAIR_COUNTS = _vocabulary("overhauls repairs renewals replacements rebuilds")
PLACES = _vocabulary("region site plant factory line route road state county district area hall building station")
REPETITIONS = _vocabulary("repeat repetition rep replicate attempt trial run")
OUTCOMES = _vocabulary("event status censored censor censoring cens failed failure fail suspended dead died observed")
FREQUENCIES = _vocabulary("count frequency freq quantity qty")
LIFETIMES = _vocabulary("life lifetime lifetimes lifespan ttf tbf survival failure failures")

_SUMMARY = re.compile(r"(grand ?|sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std|stdev|sd", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"((v|x|var|col|column|field|unnamed:)\d+)?")  # what programs call a column without a name
_TIME_UNITS = {
    **{name: f"{name}s" for name in ("second", "minute", "hour", "day", "week", "month", "year")},
    **{name: f"{name}s" for name in ("cycle", "kilocycle", "megacycle", "mile")},
    **{"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days", "km": "km"},
}
_BRACKETS = re.compile(r"\s*[(\[](.*)[)\]]\s*$")


def key(name: str) -> str:
    """Return a name without letter case, spaces and the like."""
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", name.casefold()).strip("\"'#")


def bare(name: str) -> str:
    """Do the same, and leave out a unit in brackets."""
    return key(_BRACKETS.sub("", name))


def measure(name: str) -> str:
    """Return the unit in brackets at the end of a name, if there is one."""
    brackets = _BRACKETS.search(name)
    return brackets[1].strip() if brackets else ""


def _words(name: str) -> list[str]:
    """Split "CrackLength_2 (mm)" into "crack" and "length"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETS.sub("", name))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    """Say whether a name has one of these words."""
    return not vocabulary.isdisjoint(_words(name))


def role(name: str) -> str | None:
    """Return the role that a name suggests."""
    if bare(name).removesuffix("%").removesuffix("pct") in _RATES:
        return "rate"
    if bare(name) in _RENEWALS:
        return "renewal"
    if mentions(name, _RATIOS):  # "wear per day" is neither a level nor a time
        return None
    for candidate, vocabulary in _ROLE_WORDS.items():
        if mentions(name, vocabulary):
            return candidate
    return None


def counts_repairs(name: str) -> bool:
    """Say whether a name is that of a count, such as "overhauls", which goes up by one at each repair."""
    return role(name) not in ("time", "level") and mentions(name, _REPAIR_COUNTS)


def pattern(name: str) -> str:
    """Return what the names of a series have in common: "flute_1" gives "flute_#", and "Pump A" gives "Pump @#"."""
    return re.sub(r"\d+", "#", re.sub(r"\b[A-Z]\b", "@#", name))


def is_placeholder(name: str) -> bool:
    """Say whether a name, such as "V1", only stands in for a missing one."""
    return bool(_PLACEHOLDER.fullmatch(key(name)))


def is_summary(label: str) -> bool:
    """Say whether a label marks a total or a mean, and not a unit."""
    return bool(_SUMMARY.fullmatch(label.strip(" :.")))


def _as_time_unit(word: str) -> str | None:
    return _TIME_UNITS.get(word) or _TIME_UNITS.get(word.removesuffix("s"))


def time_unit(name: str) -> str | None:
    """Return the unit of time that a column's name gives. What stands in brackets counts first, known or not."""
    if in_brackets := measure(name):
        return _as_time_unit(in_brackets.casefold()) or in_brackets
    for word in reversed(_words(name)):
        if unit := _as_time_unit(word):
            return unit
    return None
