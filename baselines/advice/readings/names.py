"""What the words in a header suggest about its columns."""

import re

_WORDS = {
    "unit": "unit id asset machine specimen sample serial device item part component equipment tool case cell battery "
    "laser resistor pump engine bearing path subject name tag",
    "time": "time date datetime timestamp t age second seconds minute minutes hour hours hrs day days week weeks month "
    "months year years cycle cycles kilocycles kcycles megacycles mcycles km miles mileage",
    "level": "level wear reading value measurement degradation crack length size depth capacity thickness power "
    "resistance increase loss vb",
}
_ROLES = {role: set(words.split()) for role, words in _WORDS.items()}
_RATES = {"rate", "productionrate", "prodrate", "outputrate", "operatingrate", "runrate", "utilisation", "utilization"}
_RENEWALS = {"renewal", "renewed", "replaced", "replacement"}
_SUMMARY = re.compile(r"(grand ?|sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std|stdev|sd", re.I)
_TIME_UNITS = {
    **{name: f"{name}s" for name in ("second", "minute", "hour", "day", "week", "month", "year", "cycle")},
    **{name: f"{name}s" for name in ("kilocycle", "megacycle", "mile")},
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
    return found[1].strip() if (found := _BRACKETS.search(name)) else ""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETS.sub("", name)).casefold())


def role(name: str) -> str | None:
    """Return the role that a name suggests. In "tool wear" and "cycle id", the level and the time come first."""
    words = set(_words(name))
    if bare(name).removesuffix("%").removesuffix("pct") in _RATES:
        return "rate"
    if bare(name) in _RENEWALS:
        return "renewal"
    if words & {"rate", "per", "speed"}:
        return None
    return next((own for own in ("level", "time", "unit") if words & _ROLES[own]), None)


def is_summary(label: str) -> bool:
    """Say whether a label marks a total or a mean, and not a unit."""
    return bool(_SUMMARY.fullmatch(label.strip(" :.")))


def time_unit(name: str) -> str | None:
    """Return the unit of time that a column's name gives."""
    for word in (measure(name).casefold(), *reversed(_words(name))):
        if found := _TIME_UNITS.get(word) or _TIME_UNITS.get(word.removesuffix("s")):
            return found if word == measure(name).casefold() or not measure(name) else measure(name)
    return measure(name) or None
