"""The lines that refusals and warnings offer. They are suggestions for the user to check: none decides a figure."""

from collections.abc import Sequence
from typing import Any

from exact.probing import outputs
from exact.probing.adapter import Output
from exact.probing.outputs import OutputReader


def adapter_line(**statements: Any) -> str:
    """Write out the call of the adapter with these arguments."""
    arguments = ["policy"]
    for name, value in statements.items():
        arguments.append(f"{name}={value!r}".replace("'", '"'))
    return f"`baselines.PolicyAdapter({', '.join(arguments)})`"


def one_or_all(items: Sequence[Any]) -> Any:
    """Return a single item as it is, and several as a tuple, as the adapter takes them."""
    return items[0] if len(items) == 1 else tuple(items)


def _results(answer: Any) -> dict[Any, Any]:
    """Return the results by the place or key that the adapter would need. A single result needs none."""
    if isinstance(answer, dict):
        return answer
    if isinstance(answer, tuple):
        return dict(enumerate(answer))
    return {None: answer}


def _action_statements(results: dict[Any, Any], reader: OutputReader, count: int | None) -> list[dict[str, Any]]:
    """List the ways in which one of the results could decide the action."""
    likely = []
    unlikely = []
    for place, result in results.items():
        kind = reader.kind_of(result, count)
        if kind is None:
            continue
        statement: dict[str, Any] = {} if place is None else {"action": place}
        if kind is not Output.ACTION:
            statement["output"] = kind.value
        is_float = outputs.as_array(result).dtype.kind == "f"
        if kind is Output.ACTION and is_float and not reader.is_continuous:
            unlikely.append(statement)  # a value or a log-probability has the shape of a discrete action
        else:
            likely.append(statement)
    return likely or unlikely


def further_results(answer: Any, action: Any) -> dict[Any, Any]:
    """Return the results besides the one at the place `action`. None and an empty `info` say nothing."""
    further = {}
    for place, result in _results(answer).items():
        is_empty = result is None or (isinstance(result, dict) and not result)
        if place != action and not is_empty:
            further[place] = result
    return further


def _memory_statements(further: dict[Any, Any], arguments: Sequence[str], count: int | None) -> list[dict[str, Any]]:
    """Pair the arguments that could be a memory with the further results that look most like one."""
    places = [place for place, result in further.items() if not outputs.has_shape(outputs.as_array(result), (), count)]
    if not places:  # single numbers, of which a value usually comes before the memory
        places = list(further)[-len(arguments) :]
    if len(places) == len(arguments):
        return [{"memory": one_or_all(arguments), "next_memory": one_or_all(places)}]
    choices = dict.fromkeys([one_or_all(places), places[-1]])
    return [{"memory": arguments[0], "next_memory": choice} for choice in choices]


def for_answer(answer: Any, reader: OutputReader, count: int | None, memory_arguments: Sequence[str] = ()) -> str:
    """Say how to state what this answer means, or return nothing if no result in it could decide an action."""
    results = _results(answer)
    statements = _action_statements(results, reader, count)
    if not statements:
        return ""
    statement, *alternatives = statements
    if not statement and not reader.is_continuous:
        # There is one result, and it was read as the action already.
        return "if it is the probability of action 1, pass `lambda observations: policy(observations) > 0.5`"
    further = further_results(answer, statement.get("action"))

    choices = []
    if memory_arguments and further:
        for memory in _memory_statements(further, memory_arguments, count):
            choices.append(f"{adapter_line(**statement, **memory)} if that is its memory")
        choices.append(f"{adapter_line(**statement, memory=())} if it has no memory")
    else:
        choices.append(adapter_line(**statement))
        choices.extend(adapter_line(**alternative) for alternative in alternatives[:1])
    if reader.is_continuous:
        choices.append(f"{adapter_line(**statement, squash=True)} if that result still needs its tanh")
    if statement.get("output") == Output.SCORES and not reader.deterministic:
        choices.append(f"{adapter_line(**statement | {'output': Output.LOGITS.value})} to sample from logits")
    return "say what it means, as in " + ", or ".join(choices)
