"""Writing a scenario as a person would: short values on one line, and a matrix row by row."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from stimix.values.frozen import SPELT_OUT, Checked, Section, plain

_WIDTH = 110
_BY_NAME = ("partnerships", "data", "strategies", "transitions", "infections")
"""The tables whose entries are tables in their turn."""


def toml_of(data: Section | Mapping[str, Any]) -> str:
    """The text of a scenario. Raises TypeError if TOML cannot hold one of its values."""
    # With dimensions, one number would come back as itself, and not as the list that it stood for.
    short = _shortened(data, as_one=not getattr(data, "dimensions", None))
    return "\n".join(_table((), short)).strip() + "\n"


def _shortened(value: Any, as_one: bool) -> Any:
    """Plain values, without most defaults. ``as_one`` puts one number in place of many that are the same."""
    if isinstance(value, Section):
        fields = {
            field.alias or name: (field, getattr(value, name))
            for name, field in type(value).model_fields.items()
        }
        short = {key: (field.default, _shortened(each, as_one)) for key, (field, each) in fields.items()}
        return {
            key: each
            for key, (default, each) in short.items()
            if each is not None and (each != default or key == "format")
        }
    if isinstance(value, Checked):
        if as_one and value.written is SPELT_OUT and isinstance(value, tuple) and value.checked_by:
            numbers = {each for row in set(value) for each in (row if isinstance(row, tuple) else (row,))}
            if len(numbers) == 1 and len(value) > 1:
                return numbers.pop()
        return plain(value)
    if isinstance(value, Mapping):
        return {key: item for key, each in value.items() if (item := _shortened(each, as_one)) is not None}
    return [_shortened(item, as_one) for item in value] if isinstance(value, list | tuple) else value


def _table(path: tuple[str, ...], table: Mapping[str, Any], heading: str = "[{}]") -> Iterator[str]:
    own = {key: value for key, value in table.items() if not _gets_a_heading(path, key, value)}
    if path and (own or not table):
        yield from ("", heading.format(".".join(map(_key, path))))
    for key, value in own.items():
        yield from _entry(_key(key), value)
    for key, value in table.items():
        if key not in own and value:
            for each in value if isinstance(value, list) else [value]:
                yield from _table((*path, key), each, "[[{}]]" if isinstance(value, list) else "[{}]")


def _gets_a_heading(path: tuple[str, ...], key: str, value: Any) -> bool:
    if not path:
        return key == "changes" or isinstance(value, Mapping)
    if not isinstance(value, Mapping) or path[0] not in ("disease", "demography", *_BY_NAME):
        return False
    if len(path) == 1:
        return path[0] in _BY_NAME or key in _BY_NAME
    too_long = len(f"{key} = {_inline(value)}") > _WIDTH
    return too_long and len(path) == 2 and (path[1] in _BY_NAME or key == "mixing")


def _entry(key: str, value: Any) -> Iterator[str]:
    line = f"{key} = {_inline(value)}"
    is_matrix = isinstance(value, list) and len(value) > 1 and isinstance(value[0], list)
    if isinstance(value, Mapping) and value and (len(line) > _WIDTH or len(value) == 1):
        for name, item in value.items():
            yield from _entry(f"{key}.{_key(name)}", item)
    elif isinstance(value, list) and (len(line) > _WIDTH or (is_matrix and len(line) > _WIDTH // 2)):
        yield f"{key} = ["
        yield from (f"  {row}" for row in _rows([f"{_inline(item)}," for item in value], one_each=is_matrix))
        yield "]"
    else:
        yield line


def _rows(items: list[str], *, one_each: bool) -> list[str]:
    rows = items[:1]
    for item in items[1:]:
        if one_each or len(rows[-1]) + len(item) + 3 > _WIDTH:
            rows.append(item)
        else:
            rows[-1] += f" {item}"
    return rows


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _inline(name)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{_key(k)} = {_inline(v)}" for k, v in value.items()) + " }" if value else "{}"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
