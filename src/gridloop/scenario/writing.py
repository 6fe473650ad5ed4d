"""Writes settings as TOML."""

import json
from collections.abc import Mapping


def toml_table(heading: str, values: Mapping[str, str | float]) -> str:
    lines = (f"{key} = {toml_value(value)}" for key, value in values.items())
    return "\n".join([f"[{heading}]", *lines])


def toml_value(value: str | float) -> str:
    if isinstance(value, str):  # JSON's escapes are TOML's, but TOML also bars DEL
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return f"{value:.8g}"
