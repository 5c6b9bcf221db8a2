"""The validation of settings, with errors that say what to change."""

from collections.abc import Callable, Iterable, Mapping
import difflib
import json
import os
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from adareg.settings.document import Key, key_of
from pipeline_src.errors import InputError

MAX_REPORTED = 10
"""The errors of one file that are shown."""
PATHS = ("file", "tags", "strategy", "marking", "estimator", "scheme", "record")
"""The keys whose values may start with a folder."""
BOUNDS = {
    "greater_than": "greater than",
    "greater_than_equal": "greater than or equal to",
    "less_than_equal": "less than or equal to",
}
"""Pydantic's own messages write 1e30 with all of its digits."""


def problem(key: str, message: str) -> PydanticCustomError:
    """An error about one (dotted) key of the model being validated."""
    return PydanticCustomError("at_key", "{message}", {"key": key, "message": message})


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the closest of the choices, or else all of them."""
    choices = list(choices)
    word = str(word).lower()
    swapped_letters = [choice for choice in choices if sorted(choice) == sorted(word)]
    close = swapped_letters or difflib.get_close_matches(word, choices, n=1)
    return f"Did you mean `{close[0]}`?" if close else f"Choose from: {', '.join(choices)}."


class Model(BaseModel):
    """Settings that refuse unknown keys, and take a null for an absent one."""

    model_config = ConfigDict(
        coerce_numbers_to_str=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise problem(str(key), f"unknown key. {suggestion(key, cls.model_fields)}")
        return {key: value for key, value in data.items() if value is not None}

    def to_json(self, with_folders: bool = True) -> str:
        """One spelling for each meaning: equal settings give equal text."""
        data = self.model_dump(exclude_none=True)
        return as_json(data if with_folders else without_folders(data))


def as_json(data: Any) -> str:
    """JSON with sorted keys, so that equal data gives equal text."""
    return json.dumps(data, sort_keys=True, ensure_ascii=False)


def without_folders(data: Any, key: str = "") -> Any:
    """Settings that are the same wherever their files are."""
    if isinstance(data, Mapping):
        return {name: without_folders(value, name) for name, value in data.items()}
    if isinstance(data, list):
        return [without_folders(item, key) for item in data]
    return os.path.basename(data) if isinstance(data, str) and key in PATHS else data


def exactly_one(model: Model, *keys: str) -> None:
    """Refuse settings that have none of these keys, or several."""
    if sum(getattr(model, key, None) is not None for key in (*keys, "python")) != 1:
        raise problem("", f"give exactly one of: {', '.join(keys)}.")


def only_with(model: Model, allowed: bool, partner: str, *keys: str) -> None:
    """Refuse any of these keys unless they are `allowed`. `partner` says what they need."""
    for key in keys:
        if not allowed and getattr(model, key) is not None:
            raise problem(key, f"applies only to {partner}. Remove it.")


def _explain(error: ErrorDetails) -> tuple[Key, str]:
    key = tuple(part for part in error["loc"] if part not in ("<field>", "<tensor>", "[key]"))
    kind = error["type"]
    context = error.get("ctx", {})
    if key[-1:] == (0,) and key[-2:-1] in (("cells",), ("experiments",)):
        key = key[:-1]  # one item may stand for a list
    given = f"`{str(error['input'])[:60]}`"
    if kind == "at_key":
        return (*key, *key_of(context["key"])), context["message"]
    if kind == "value_error":
        return key, str(context["error"])
    if kind == "missing":
        return key, "is required. Add it."
    if kind in ("model_type", "dict_type"):
        return key, f"must be a mapping, as in {{key: value}}, not {given}."
    if kind == "float_parsing":
        return key, f"must be a number such as 0.5 or 1e-8, not {given}."
    if kind in BOUNDS:
        [bound] = context.values()
        return key, f"must be {BOUNDS[kind]} {bound:.10g}, not {given}."
    return key, f"{error['msg'].replace('Input should', 'must')}, not {given}."


def validate[M: BaseModel](
    model: type[M], data: Any, located: Callable[[Key, str], InputError]
) -> M:
    """The model of the data, or an `InputError` that `located` gives the place of each fault."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors()[:MAX_REPORTED]
        raise InputError("\n".join(str(located(*_explain(error))) for error in errors)) from None


def validate_within[M: BaseModel](model: type[M], data: Any, key: str) -> M:
    """Validate what is under one key of a model, from within that model's validator."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        inner, text = _explain(failure.errors()[0])
        raise problem(".".join([key, *map(str, inner)]), text) from None
