"""A schedule's message in protobuf's JSON mapping.

`google.protobuf.json_format` reads and writes the same documents, but spends microseconds on each
entry of a column. This moves whole columns.
"""

import math
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from qloom_model.errors import ScheduleError
from qloom_model.formats.codec.wire import check_version
from qloom_model.formats.json_text import check_keys
from qloom_model.validate.values import quoted
from qloom_model.versions import SCHEDULE_VERSION
from qloom_proto.v1 import schedule_pb2

# Left out where they are unset, because a reader of an earlier version refuses keys that it does not know.
_SINCE_VERSION_2 = ("scratch_bits", "u_phase", "rewrites", "plain_pairs", "preserve")
_SINCE_VERSION_3 = ("unbound_rows", "unbound_cus")
_LATER_KEYS = {f"qloom.v1.Schedule.{name}" for name in (*_SINCE_VERSION_2, *_SINCE_VERSION_3)}

_PLAIN_TYPES: dict[int, set[type]] = {
    FieldDescriptor.CPPTYPE_BOOL: {bool},
    FieldDescriptor.CPPTYPE_STRING: {str},
    FieldDescriptor.CPPTYPE_DOUBLE: {float, int},
}


def message_to_json(message: Message) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        if field.has_presence and not message.HasField(field.name):
            continue
        value = getattr(message, field.name)
        if field.full_name in _LATER_KEYS and not value:
            continue
        entries = list(value) if field.is_repeated else [value]
        if field.message_type:
            entries = [message_to_json(entry) for entry in entries]
        elif field.enum_type:
            names = {choice.number: choice.name for choice in field.enum_type.values}
            entries = [names.get(entry, entry) for entry in entries]
        elif value == math.inf:
            entries = ["Infinity"]
        document[field.name] = entries if field.is_repeated else entries[0]
    return document


def schedule_message_from_json(document: dict[str, Any]) -> schedule_pb2.Schedule:
    # A later version has keys that are unknown here, which is not what to complain of.
    version = document.get("format_version", document.get("formatVersion"))
    if isinstance(version, int):
        check_version(version, SCHEDULE_VERSION, "schedule", ScheduleError)
    if "programs" not in document:
        raise ScheduleError(
            'this is not a schedule: it has no "programs". `qloom compile -o FILE` writes one.'
        )
    message = schedule_pb2.Schedule()
    _fill(message, document, "schedule")
    return message


def _fill(message: Message, document: Any, path: str) -> None:
    if not isinstance(document, dict):
        raise _damaged(path, document)
    fields = {name: field for field in message.DESCRIPTOR.fields for name in (field.name, field.json_name)}
    check_keys(document, fields, path, ScheduleError)
    if len({fields[key].number for key in document}) < len(document):
        raise ScheduleError(f"the schedule is damaged: {path} gives one key in two spellings.")
    for key, value in document.items():
        field, where = fields[key], f"{path}.{key}"
        if value is None:
            continue
        if field.is_repeated != isinstance(value, list):
            raise _damaged(where, value)
        if not field.message_type:
            _set(message, field, value if field.is_repeated else [value], where)
        elif field.is_repeated:
            for index, entry in enumerate(value):
                _fill(getattr(message, field.name).add(), entry, f"{where}[{index}]")
        else:
            _fill(getattr(message, field.name), value, where)


def _set(message: Message, field: Any, entries: list, where: str) -> None:
    plain = _PLAIN_TYPES.get(field.cpp_type, {int})
    if not set(map(type, entries)) <= plain:
        names = {choice.name: choice.number for choice in field.enum_type.values} if field.enum_type else {}
        entries = [
            names[entry] if type(entry) is str and entry in names else _convert(entry, plain, where)
            for entry in entries
        ]
    try:
        if field.is_repeated:
            getattr(message, field.name).extend(entries)
        else:
            setattr(message, field.name, entries[0])
    except (ValueError, TypeError, OverflowError):
        raise ScheduleError(
            f"the schedule is damaged: {where} holds a value that is out of range. Compile the circuit again."
        ) from None


def _convert(entry: Any, plain: set[type], where: str) -> Any:
    """The mapping lets a number be written as a string, and a whole number as 1.0."""
    if type(entry) in plain:
        return entry
    if int in plain and type(entry) is float and entry.is_integer():
        return int(entry)
    if int in plain and type(entry) is str:
        try:
            return float(entry) if float in plain else int(entry)
        except ValueError:
            pass
    raise _damaged(where, entry)


def _damaged(where: str, value: Any) -> ScheduleError:
    return ScheduleError(
        f"the schedule is damaged: {where} cannot hold {quoted(value)}. Compile the circuit again."
    )
