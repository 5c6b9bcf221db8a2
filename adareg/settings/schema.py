"""JSON Schemas for editors, generated from the models that do the checking."""

import ast
from itertools import pairwise
from pathlib import Path
from typing import Any

from adareg.settings.case import Case
from adareg.settings.config import Config

# Many YAML parsers take 1e-8 for text.
_NUMBER_AS_TEXT = {"type": "string", "pattern": r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"}


def _as_written(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_as_written(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") in ("number", "integer"):
        notes = {key: schema[key] for key in ("description", "default") if key in schema}
        return {"anyOf": [schema, _NUMBER_AS_TEXT], **notes}
    if schema.get("type") == "array" and "maxItems" not in schema:  # one item may stand alone
        item = _as_written(schema.get("items", {}))
        return {"anyOf": [{**schema, "items": item}, item]}
    # With that, a field is also a tensor of one item, and so may match both of two choices.
    return {"anyOf" if key == "oneOf" else key: _as_written(value) for key, value in schema.items()}


def _describe(schemas: dict[str, Any]) -> None:
    """From the docstrings under the fields. Pydantic would parse those at every start."""
    texts = (source.read_text(encoding="utf-8") for source in Path(__file__).parent.glob("*.py"))
    nodes = (node for text in texts for node in ast.parse(text).body)
    classes = {node.name: node for node in nodes if isinstance(node, ast.ClassDef)}
    for name, schema in schemas.items():
        for field, below in pairwise([*classes["Formula"].body, *classes[name].body]):
            match field, below:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(ast.Constant(str(text))):
                    schema["properties"].get(key, {})["description"] = text


def json_schema(kind: str) -> dict[str, Any]:
    """The schema of a `case` or of a `config`."""
    schema = Case.model_json_schema()
    if kind == "config":
        case = schema
        schema = Config.model_json_schema()
        definitions = schema["$defs"] | case.pop("$defs") | {"Case": case}
        case_or_path = [{"$ref": "#/$defs/Case"}, {"type": "string"}]
        definitions["Experiment"]["properties"]["case"] = {"anyOf": case_or_path}
        schema["$defs"] = definitions
        # A sweep or an extended config may supply any key, and a null removes an entry.
        for model in (schema, *definitions.values()):
            model.pop("required", None)
        for name in ("experiments", "figures"):
            entries = schema["properties"][name]
            entry = entries["additionalProperties"]
            entries["additionalProperties"] = {"anyOf": [entry, {"type": "null"}]}
    _describe(schema["$defs"] | {schema["title"]: schema})
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_as_written(schema)}
