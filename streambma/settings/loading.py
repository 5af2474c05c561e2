"""Read settings from a TOML file and the environment, and say plainly what is wrong with them."""

import dataclasses
import difflib
import logging
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from streambma.errors import SettingsError
from streambma.settings.sections import Settings

PREFIX = "STREAMBMA_"
_PROPERTY_TABLES = (["kafka", "properties"], ["kafka", "consumer"], ["kafka", "producer"])
# Sections in which a variable may hold a list, a number or a flag where text is also allowed.
_TYPED_SECTIONS = ("model", "predictors", "responses")

log = logging.getLogger(__name__)


def load_settings(
    path: Path | None,
    environment: Mapping[str, str],
    overrides: Mapping[str, Any] | None = None,
    defaults: Mapping[str, Any] | None = None,
) -> Settings:
    """The file, then variables such as STREAMBMA_KAFKA__GROUP, then overrides by dotted name.

    `defaults` are a command's own, for keys within tables that none of those sets.
    """
    table = _read(path) if path else {}
    origins: dict[str, str] = {}
    for variable, text in sorted(environment.items()):
        if keys := _keys_of(variable):
            _put(table, keys, _typed(text) if keys[0] in _TYPED_SECTIONS else text)
            origins[".".join(keys)] = variable
    for name, value in (overrides or {}).items():
        _put(table, name.split("."), value)
        origins[name] = "the command line"
    for name, value in (defaults or {}).items():
        section, key = name.split(".")
        if isinstance(own := table.setdefault(section, {}), dict):
            own.setdefault(key, value)
    try:
        return Settings.model_validate(table)
    except ValidationError as error:
        # pydantic's own text quotes the values, and one may be a secret.
        faults = (_explain(fault, origins, path) for fault in error.errors(include_input=False))
        raise SettingsError("\n".join(dict.fromkeys(faults))) from None


def _read(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        table = tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read the settings file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SettingsError(f"the settings file {path} is not UTF-8 text: save it so") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"the settings file {path} is not valid TOML: {error}") from None
    # Files that the settings name lie beside them, wherever the process starts.
    responses = table.get("responses")
    if isinstance(responses, dict) and isinstance(responses.get("schemas"), list):
        responses["schemas"] = [path.parent / str(name) for name in responses["schemas"]]
    if isinstance(responses, dict) and isinstance(responses.get("bare_schema"), str):
        responses["bare_schema"] = path.parent / responses["bare_schema"]
    for section in (table.get("registry"), table.get("http")):
        for key in ("ca_file", "certificate_file", "key_file"):
            if isinstance(section, dict) and isinstance(section.get(key), str):
                section[key] = path.parent / section[key]
    return table


def _keys_of(variable: str) -> list[str]:
    """The setting that a variable names, if it names one."""
    if not variable.startswith(PREFIX):
        return []
    keys = variable.removeprefix(PREFIX).lower().split("__")
    if len(keys) == 1 and keys != ["edition"]:
        # Not an error: Kubernetes makes such variables from the names of services.
        section, _, key = keys[0].partition("_")
        if key in _known_keys([section]):
            meant = f"{PREFIX}{section}__{key}".upper()
            log.warning("%s is ignored: to set %s.%s, write %s", variable, section, key, meant)
        return []
    if keys[:2] in _PROPERTY_TABLES:
        return [*keys[:2], *"_".join(keys[2:]).split("_")]
    return keys


def _typed(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _put(table: dict[str, Any], keys: list[str], value: Any) -> None:
    if keys[:2] in _PROPERTY_TABLES:
        keys = [*keys[:2], ".".join(keys[2:])]
    for key in keys[:-1]:
        if not isinstance(table.get(key), dict):
            table[key] = {}
        table = table[key]
    table.pop(keys[-1], None)  # it must come last, to win over another spelling of a property
    table[keys[-1]] = value


def _known_keys(keys: list[str]) -> list[str]:
    """The keys that the table at this place may have."""
    kind: Any = Settings
    for key in keys:
        if isinstance(kind, type) and issubclass(kind, BaseModel) and key in kind.model_fields:
            kind = kind.model_fields[key].annotation
        else:
            kind = (get_args(kind) or [None])[-1]
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return list(kind.model_fields)
    return [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []


def _explain(fault: ErrorDetails, origins: dict[str, str], path: Path | None) -> str:
    keys = [str(key) for key in fault["loc"]]
    name = ".".join(keys)
    sources = [origin for key, origin in origins.items() if f"{key}.".startswith(f"{name}.")]
    origin = sources[0] if len(sources) == 1 else path
    where = f" (from {origin})" if origin else ""
    if fault["type"] not in ("extra_forbidden", "unexpected_keyword_argument"):
        problem = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
        return f"bad setting {name}{where}: {problem}"
    known = _known_keys(keys[:-1])
    homes = [section for section in Settings.model_fields if keys[-1] in _known_keys([section])]
    if near := difflib.get_close_matches(keys[-1], known, n=1, cutoff=0.7):
        hint = f"did you mean {'.'.join([*keys[:-1], near[0]])}?"
    elif keys[-1] == "edition":
        hint = "it belongs at the top of the file, before any [table]"
    elif homes:
        hint = f"it belongs under [{homes[0]}]"
    else:
        hint = f"the keys here are {', '.join(known)}"
    return f"unknown setting {name}{where}: {hint}"
