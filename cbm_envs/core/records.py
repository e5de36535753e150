"""Parameters that are lists of records, such as the machines of a line."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from cbm_envs.core import checks


def as_records(name: str, items: Any, record_type: Any, most: int) -> tuple[Any, ...]:
    """Check a list of records or plain mappings, and return records. An error says which item is wrong."""
    items = checks.sequence(name, items)
    checks.integer(f"the number of {name}", len(items), 1, most)
    return tuple(_as_record(f"{name}[{i}]", item, record_type) for i, item in enumerate(items))


def _as_record(name: str, item: Any, record_type: Any) -> Any:
    if isinstance(item, record_type):
        return item
    fields = dataclasses.fields(record_type)
    field_names = [field.name for field in fields]
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    if not isinstance(item, Mapping):
        raise checks.refuse(name, item, f"a {record_type.__name__} or a mapping of {', '.join(required)}")
    try:
        return record_type(**checks.keywords("field", item, field_names, required))
    except checks.InputError as error:
        raise checks.InputError(f"{name}: {error}") from None
