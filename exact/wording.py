"""A policy in words, with its numbers kept as data, so that it can be told in a user's own units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Terms:
    """How a description writes levels of wear and times. The defaults are the model's own terms.

    Attributes:
        format_level: Turns one of the model's levels into text.
        time_unit: The name of the unit of time, in the plural.
        above: The word for "more worn than". "past" also suits a gauge whose reading falls with wear.
    """

    format_level: Callable[[float], str] = "{:.6g}".format
    time_unit: str = "time units"
    above: str = "above"


MODEL_TERMS = Terms()


@dataclass(frozen=True)
class Wording:
    """A description with gaps for its levels and its unit of time.

    Attributes:
        template: A format string. It may hold `{time_unit}`, `{above}` and the name of each level.
        levels: The levels of wear that it mentions, in the model's units.

    Examples:
        >>> wording = Wording("schedule maintenance at {threshold}", {"threshold": 70.2})
        >>> wording.text(Terms(format_level=lambda level: f"{100 - level:g} mm"))
        'schedule maintenance at 29.8 mm'
    """

    template: str
    levels: Mapping[str, float] = field(default_factory=dict)

    def text(self, terms: Terms = MODEL_TERMS) -> str:
        """Fill the gaps."""
        levels = {name: terms.format_level(level) for name, level in self.levels.items()}
        return self.template.format(time_unit=terms.time_unit, above=terms.above, **levels)
