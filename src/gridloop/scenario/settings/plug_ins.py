"""How a scenario names a method: one of ours, or a user's own class."""

import json
import re
from importlib.metadata import entry_points
from typing import Any, ClassVar, Self

from pydantic import AfterValidator, Field, GetJsonSchemaHandler, ValidationInfo, model_validator

from gridloop.errors import suggest
from gridloop.scenario.settings.base import Settings, anchored

_IMPORT_PATH = re.compile(r"(?P<home>.+\.py|\w+(\.\w+)*):(?P<name>\w+(\.\w+)*)")


class Methods:
    """Marks the `kind` that takes one of `own`, an entry point of `group`, or an import path."""

    def __init__(self, group: str, *own: str) -> None:
        self.group, self.own = group, own

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return AfterValidator(self._checked).__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, _: Any, __: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"anyOf": [{"type": "string", "enum": list(self.own)}, {"type": "string"}]}

    def _checked(self, kind: str, info: ValidationInfo) -> str:
        if kind in self.own:
            return kind
        if path := _IMPORT_PATH.fullmatch(kind):
            is_file = path["home"].endswith(".py")
            return f"{anchored(path['home'], info)}:{path['name']}" if is_file else kind
        installed = sorted(entry_points(group=self.group).names)
        if kind in installed:
            return kind
        shown = json.dumps(kind, ensure_ascii=False)
        if set(kind) & set(".:/\\"):
            raise ValueError(
                f'{shown} does not name a class; write "file.py:Class" or "package.module:Class"'
            )
        raise ValueError(f"{shown} is not known; {suggest(kind, [*self.own, *installed])}")


class MethodSettings(Settings):
    """A table whose `kind` may be a plug-in. Each subclass lists its own kinds in `methods`."""

    methods: ClassVar[Methods]

    kind: str
    options: dict[str, Any] = Field(default={})
    """A plug-in's own options."""

    @property
    def is_plug_in(self) -> bool:
        return self.kind not in self.methods.own

    @model_validator(mode="after")
    def _options_can_be_used(self) -> Self:
        try:
            json.dumps(self.options, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError(
                "options can hold only finite numbers, text, true or false, lists and tables; "
                "write anything else as text"
            ) from None
        return self
