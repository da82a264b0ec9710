"""Giving a config's values the types that they were meant to have.

Snakemake's `--config` leaves nested numbers as text, and YAML does the same with 1e-3.
"""

from collections.abc import Mapping
from typing import Any

from jsonschema import Draft202012Validator

_WORDS = {"true": True, "false": False, "null": None}


def typed(value: Any, schema: Mapping[str, Any]) -> Any:
    """Text stays text only where the schema asks for text, or where it reads as nothing else."""
    if isinstance(value, Mapping):
        listed, other = schema.get("properties", {}), schema.get("additionalProperties") or {}
        return {key: typed(item, listed.get(key, other)) for key, item in value.items()}
    if isinstance(value, list):
        return [typed(item, schema.get("items", {})) for item in value]
    if isinstance(value, str) and not (schema and Draft202012Validator(schema).is_valid(value)):
        return _whole(_read(value))
    # To the schema 10.0 is an integer, but not to Python.
    return _whole(value) if "integer" in schema.get("type", ()) else value


def _read(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value
