"""Writing an asset as a parameter file, and reading one of any version.

The top level holds the keywords of CBMP. From version 2 on, the table `[fit]` holds the fit's notes. Version 3 adds the
wear model that was chosen.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import tomlkit

from baselines.advice.asset import Asset
from baselines.advice.choice import Kind, WearChoice
from baselines.advice.wear.model import MAX_KNOTS, bend_speed_name
from baselines.advice.wear.uncertainty import SpeedUp
from cbm_envs import CBMP
from cbm_envs.core import checks, files, parameter_files
from cbm_envs.core.model import Model

ENV_ID = "CBMP-v0"  # what a fitted file opens as, unless the user names an id

_TEXT_NOTES = ("summary", "time_unit", "level_unit")
_CHOICE_NOTES = ("wear_model", "reason", "furthest_reading", "speed_ups", "scatter", "model_warning", "nearest", "wear")
_NOTES = (*_TEXT_NOTES, "fitted", "reading_std", "covariance", "warnings", "assumed", *_CHOICE_NOTES)
_SCALED = ("max_wear", "wear_std")
_SHARED_WITH_CBMP = ("idle_wear", "wear_exponent", "reading_std")
_OPTIONAL_WEAR = ("unit_spread", "memory", "reading_growth", "largest_surprise", "unit_speeds")
_WEAR_OF_KIND = {
    Kind.STEADY: (),
    Kind.BENT: ("bend_readings", "bend_speeds"),
    Kind.AGE: ("age_exponent", "reference_age", "oldest_age"),
}
# A file that leaves one of these out gets the value of the paper's example, which says nothing of the user's machine.
_NAMED_IF_MISSING = (
    "failure_level",
    "max_wear",
    "wear_std",
    "idle_wear",
    "wear_exponent",
    "preventive_cost",
    "corrective_cost",
    "revenue",
    "planning_time",
    "period",
)


def is_fitted(keywords: Mapping[str, Any]) -> bool:
    """Say whether a parameter file's keywords describe a user's own machine, on its gauge."""
    return "new_level" in keywords


def behind(path: files.PathLike | None, model: Model, changes: Mapping[str, Any]) -> Asset | None:
    """Return the user's machine behind a model that was built from this file and these changes, if there is one."""
    if path is None or type(model) is not CBMP:
        return None
    if not is_fitted({**parameter_files.read_toml(path), **changes}):
        return None
    asset = load(path)
    # The id may have set keywords that the file does not.
    keywords = {**dataclasses.asdict(model), **asset.parameters, **changes}
    return dataclasses.replace(asset, parameters=keywords)


# Writing


def as_toml(asset: Asset, origins: Mapping[str, str]) -> str:
    """Write an asset as a parameter file, with each value's origin as a comment."""
    document = tomlkit.document()
    summary = "".join(character for character in asset.summary if character.isprintable())
    document.add(tomlkit.comment(f"A model fitted to {summary}."))
    document.add(
        tomlkit.comment("Each value is marked fitted, given or assumed. Replace the assumed ones before you act on it.")
    )
    document.add(tomlkit.nl())
    document["format_version"] = parameter_files.FORMAT_VERSION
    document.add(tomlkit.nl())
    _add_with_origins(document, asset.parameters, origins)

    notes = tomlkit.table()
    notes.comment("the rest is for cbm advise")
    for name in (*_TEXT_NOTES, "fitted"):
        notes[name] = getattr(asset, name)
    if asset.reading_std or "reading_std" in asset.fitted:
        _add_with_origins(notes, {"reading_std": asset.reading_std}, origins)
    notes["covariance"] = _one_item_a_line(asset.covariance)
    notes["warnings"] = _one_item_a_line(asset.fit_warnings)
    notes["assumed"] = _inline(asset.assumed)
    if asset.choice is not None:
        _add_choice(notes, asset.choice)
    document[parameter_files.NOTES] = notes
    return tomlkit.dumps(document)


def _add_with_origins(table: Any, values: Mapping[str, Any], origins: Mapping[str, str]) -> None:
    """Add a line for each value, with the comments one below the other."""
    items = {name: tomlkit.item(value) for name, value in values.items()}
    widths = {name: len(name) + len(item.as_string()) for name, item in items.items()}
    for name, item in items.items():
        item.comment(origins[name])
        item.trivia.comment_ws = "  ".ljust(max(widths.values()) - widths[name] + 2)
        table[name] = item


def _add_choice(notes: Any, choice: WearChoice) -> None:
    notes["wear_model"] = str(choice.kind)
    notes["reason"] = choice.reason
    notes["furthest_reading"] = choice.furthest_reading
    notes["speed_ups"] = _one_item_a_line([_inline(speed_up._asdict()) for speed_up in choice.speed_ups])
    notes["scatter"] = choice.scatter
    if not choice.is_plain:
        notes["model_warning"] = choice.model_warning
        notes["nearest"] = _inline(choice.nearest)
        notes["wear"] = dict(choice.wear)


def _one_item_a_line(items: list[Any]) -> Any:
    array = tomlkit.array()
    array.extend(items)
    return array.multiline(bool(items))


def _inline(values: Mapping[str, Any]) -> Any:
    table = tomlkit.inline_table()
    table.update(values)
    return table


# Reading


def load(path: files.PathLike) -> Asset:
    """Read a parameter file of any version."""
    keywords = parameter_files.read_toml(path)
    notes = checks.keywords(f"note in {path}:", keywords.pop(parameter_files.NOTES, {}), _NOTES)
    reading_std = keywords.pop("reading_std", notes.get("reading_std"))
    fitted = _texts(f"fitted in {path}", notes.get("fitted", []))
    choice = _read_choice(path, notes, fitted)
    _check_fitted_names(path, fitted, choice)

    defaults = {name: getattr(CBMP, name) for name in _NAMED_IF_MISSING if name not in keywords}
    if reading_std is None and "reading_std" in fitted:
        if choice is not None:
            raise _lost_line(path, "reading_std")
        defaults["reading_std"] = 0  # version 2 also leaves the line out if the estimate is 0
    return Asset(
        parameters=keywords,
        reading_std=checks.number("reading_std", 0 if reading_std is None else reading_std),
        assumed=_read_assumed(f"assumed in {path}", notes.get("assumed", {})) | defaults,
        summary=_text(f"summary in {path}", notes.get("summary", "")),
        time_unit=_text(f"time_unit in {path}", notes.get("time_unit", "")),
        level_unit=_text(f"level_unit in {path}", notes.get("level_unit", "")),
        fit_warnings=_texts(f"warnings in {path}", notes.get("warnings", [])),
        fitted=fitted,
        covariance=_read_covariance(f"covariance in {path}", notes.get("covariance", []), len(fitted)),
        choice=choice,
    )


def _lost_line(path: files.PathLike, name: str) -> checks.InputError:
    return checks.InputError(f"{path} was written by cbm fit but has lost the line {name}; put it back or fit again")


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise checks.refuse(name, value, "a text in quotes")
    return value


def _texts(name: str, value: Any) -> list[str]:
    if not (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        raise checks.refuse(name, value, "a list of texts in quotes, as cbm fit wrote it")
    return value


def _read_assumed(name: str, value: Any) -> dict[str, Any]:
    if not (isinstance(value, dict) and all(isinstance(item, int | float) for item in value.values())):
        raise checks.refuse(name, value, "a table of names and numbers, as cbm fit wrote it")
    return value


def _read_covariance(name: str, value: Any, size: int) -> list[list[float]]:
    refusal = checks.refuse(name, value, f"{size} rows of {size} numbers, one for each name in fitted")
    if not isinstance(value, list) or len(value) != size:
        raise refusal
    rows = [list(checks.numbers(name, row, -math.inf)) for row in value]
    for number, row in enumerate(rows):
        if len(row) != size:
            raise refusal
        checks.number(f"each variance on the diagonal of {name}", row[number])
    return rows


def _check_fitted_names(path: files.PathLike, fitted: list[str], choice: WearChoice | None) -> None:
    allowed = [*_SCALED, *_SHARED_WITH_CBMP]
    if choice is not None:
        knots = len(choice.wear.get("bend_speeds", ()))
        allowed += [name for name, value in choice.wear.items() if not isinstance(value, list)]
        allowed += [bend_speed_name(knot) for knot in range(knots)]
    for name in fitted:
        checks.known(f"name under fitted in {path}:", name, allowed)
    if len(set(fitted)) < len(fitted):
        raise checks.refuse(f"fitted in {path}", fitted, "a list in which no name stands twice")


def _read_choice(path: files.PathLike, notes: Mapping[str, Any], fitted: list[str]) -> WearChoice | None:
    if notes.keys().isdisjoint(_CHOICE_NOTES):
        return None

    def note(name: str) -> Any:
        if name not in notes:
            raise _lost_line(path, name)
        return notes[name]

    kind = Kind(checks.known(f"wear_model in {path}:", _text(f"wear_model in {path}", note("wear_model")), Kind))
    choice = WearChoice(
        kind=kind,
        reason=_text(f"reason in {path}", note("reason")),
        furthest_reading=checks.number(f"furthest_reading in {path}", note("furthest_reading"), -math.inf),
        speed_ups=_read_speed_ups(f"speed_ups in {path}", note("speed_ups")),
        scatter=checks.number(f"scatter in {path}", note("scatter"), 1, 100),
    )
    if kind is Kind.PLAIN:
        return choice
    nearest = checks.keywords(f"name under nearest in {path}", note("nearest"), _SCALED, required=_SCALED)
    return dataclasses.replace(
        choice,
        wear=_read_wear(path, note("wear"), kind, fitted),
        nearest={name: checks.positive(f"nearest {name} in {path}", value) for name, value in nearest.items()},
        model_warning=_text(f"model_warning in {path}", note("model_warning")),
    )


def _read_speed_ups(name: str, value: Any) -> tuple[SpeedUp, ...]:
    if not isinstance(value, list):
        raise checks.refuse(name, value, "a list of tables, as cbm fit wrote it")
    speed_ups = []
    for item in value:
        table = checks.keywords(f"name under {name}", item, SpeedUp._fields, required=SpeedUp._fields)
        speed_up = SpeedUp(
            start=checks.number(f"start under {name}", table["start"], -math.inf),
            mean=checks.number(f"mean under {name}", table["mean"], -math.inf),
            std=checks.number(f"std under {name}", table["std"]),
            probability=checks.number(f"probability under {name}", table["probability"], 0, 1),
        )
        speed_ups.append(speed_up)
    return tuple(speed_ups)


def _read_wear(path: files.PathLike, value: Any, kind: Kind, fitted: list[str]) -> dict[str, Any]:
    required = [*_SCALED, "resolution", *_WEAR_OF_KIND[kind]]
    wear = checks.keywords(f"name under [fit.wear] in {path}:", value, [*required, *_OPTIONAL_WEAR])
    for name in [*required, *(name for name in _OPTIONAL_WEAR if name in fitted)]:
        if name not in wear:
            raise _lost_line(path, f"{name} under [fit.wear]")
    for name, number in wear.items():
        place = f"{name} under [fit.wear] in {path}"
        if name == "bend_readings":
            _check_knots(place, checks.numbers(place, number, -math.inf))
        elif name == "bend_speeds":
            speeds = checks.numbers(place, number, 1e-12)
            if len(speeds) != len(checks.sequence(f"bend_readings in {path}", wear["bend_readings"])):
                raise checks.refuse(place, number, "a list with a speed for each of bend_readings")
        elif name == "unit_speeds":
            checks.numbers(place, number, 1e-12)
            checks.positive(f"unit_spread beside {place}", wear.get("unit_spread"))
        elif name in ("resolution", "unit_spread", "reading_growth"):
            checks.number(place, number)
        else:
            checks.positive(place, number)
    return wear


def _check_knots(name: str, knots: tuple[float, ...]) -> None:
    in_order = sorted(set(knots))
    if not 2 <= len(knots) <= MAX_KNOTS or list(knots) not in (in_order, in_order[::-1]):
        raise checks.refuse(name, knots, f"2 to {MAX_KNOTS} different levels, from new towards failure")
