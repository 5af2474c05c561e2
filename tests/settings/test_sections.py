"""docs/reference/settings.md against the code."""

import dataclasses
import re
import tomllib

from pydantic import BaseModel

from streambma.settings.loading import load_settings
from streambma.settings.sections import Settings
from tests.broker.rig import ROOT


def defaults(section, prefix=""):
    for name, value in vars(section).items():
        if isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
            yield from defaults(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def test_the_reference_gives_every_setting_with_its_default():
    text = (ROOT / "docs" / "reference/settings.md").read_text(encoding="utf-8")
    text = re.sub(r"\| property \|.*?\n\n", "", text, flags=re.DOTALL)  # librdkafka's
    documented = {
        key: None if default == "none" else tomllib.loads(f"v = {default.strip('`')}")["v"]
        for keys, default in re.findall(r"^\| (`.+?`) \| (.+?) \|", text, re.MULTILINE)
        for key in re.findall(r"`(.+?)`", keys)
    }
    actual = dict(defaults(Settings()))
    assert documented.keys() == actual.keys()
    assert dict(defaults(load_settings(None, {}, documented))) == actual
