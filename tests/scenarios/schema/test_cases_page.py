"""docs/cases.md must describe the schema as it is."""

import re
import tomllib
from typing import get_args, get_origin

import pytest

from hcng_base.errors import InputError
from scenarios.loading import build_case
from scenarios.schema.base import Element, Table
from scenarios.schema.case import Case
from scenarios.schema.components import COMPONENTS
from scenarios.schema.profile import FILE_KEYS, KNOT_KEYS, Profile


def tables(model=Case, path="", heading="The whole case"):
    """Each table's heading on the page, and its keys with their defaults and whether they may vary in time."""
    keys = {}
    for name, spec in model.model_fields.items():
        options = (spec.annotation, *get_args(spec.annotation))
        if inner := next((o for o in options if isinstance(o, type) and issubclass(o, Table)), None):
            brackets = "`[[{}]]`" if get_origin(spec.annotation) is list else "`[{}]`"
            yield from tables(inner, f"{path}{name}.", brackets.format(path + name))
        elif not (name == "name" and issubclass(model, Element)):
            default = spec.default.value[0] if isinstance(spec.default, Profile) else spec.default
            keys[spec.alias or name] = ("required" if spec.is_required() else default, "Profile" in repr(options))
    yield pytest.param(heading, keys, id=path or "case")


@pytest.mark.parametrize(("heading", "keys"), list(tables()))
def test_every_key_is_listed_with_its_default(cases_page, heading, keys):
    section = cases_page.split(f"# {heading}\n")[1].split("\n#")[0]
    listed = {}
    for names, cell in re.findall(r"^\| (`.*?) \| (.*?) \|", section, re.MULTILINE):
        default = (
            {"–": None, "required": "required"}[cell] if "`" not in cell else tomllib.loads(f"x={cell[1:-1]}")["x"]
        )
        listed |= {name: (default, bool(varies)) for name, varies in re.findall(r"`(\w+)`( ~)?", names)}
    assert listed == keys


def test_profile_keys_and_components_are_named(cases_page):
    words = [*FILE_KEYS, *KNOT_KEYS, *COMPONENTS.keys() - {"hydrogen"}]
    assert [word for word in words if not re.search(rf"`{word}`| {word} = ", cases_page)] == []


def test_the_example_loads(example):
    case = build_case(example)
    assert case.renewables[0].forecast_mw.at(9 * 3600) == 75
    assert case.stations[0].bus in case.network.buses


def test_the_faults_shown_are_those_reported(cases_page, example):
    example["gas"]["hvf_max"] = 20
    pipe = example["gas"]["pipes"][0]
    pipe.update(diameter_mm=0.6, lenght_km=pipe.pop("length_km"))
    with pytest.raises(InputError) as refusal:
        build_case(example, origin="case.toml")
    assert f"```text\n{refusal.value}\n```" in cases_page
