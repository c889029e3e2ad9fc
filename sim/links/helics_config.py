"""Reading a HELICS federate's JSON file, and finding the channel that each of its keys stands for."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from math import inf, isclose
from pathlib import Path
from typing import Any, NamedTuple

from hcng_base.errors import InputError, suggest
from hcng_base.files import reading
from plant_models.channels import Channel

_DEFAULT_NAME = "hcng"
_SECTIONS = ("publications", "subscriptions", "inputs")
# HELICS passes over an option that it does not know, so whatever only resembles one of these is taken for a slip.
_FEDERATE_OPTIONS = """
    name publications subscriptions inputs endpoints filters translators aliases globals tags flags defaultglobal
    core core_type core_name core_init core_init_string broker broker_address broker_port broker_name broker_key
    broker_init broker_init_string autobroker port local_port port_start local_interface interface separator
    period offset time_delta input_delay output_delay stop_time grant_timeout timeout max_iterations
    realtime rt_lag rt_lead rt_tolerance uninterruptible interruptible wait_for_current_time_update
    only_update_on_change only_transmit_on_change terminate_on_error slow_responding
    log_level log_file log_buffer file_log_level console_log_level
""".split()  # noqa: SIM905
_INTERFACE_OPTIONS = """
    key name type unit units global info tags flags alias default tolerance target targets required optional
    source_target source_targets destination_target destination_targets connections
    connection_required connection_optional only_update_on_change only_transmit_on_change
""".split()  # noqa: SIM905
_ALIKE = 0.8  # difflib's ratio
# The federate keeps the simulation's clock, whatever the file says.
_CLOCK_OPTIONS = ("period", "offset", "timedelta", "interruptible", "uninterruptible")
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "hr": 3600.0}
# Where HELICS spells a unit otherwise. A case does not name its currency, so money has no unit.
_HELICS_UNITS = {"": "1", "°": "deg", "m²": "m^2", "MJ/m³": "MJ/m^3", "per MWh": "", "per hour": ""}
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
_CHANNEL_LIKE = re.compile(r"\w+/.+/\w+")


class ChannelBinding(NamedTuple):
    """A publication or an input, and the simulation's name for it."""

    name: str
    hold_s: float  # how long an input's value stands without an update
    options: dict[str, Any]  # its entry, as HELICS is to get it


class FederateWiring(NamedTuple):
    """A file, as it applies to one simulation."""

    publications: list[ChannelBinding]
    inputs: list[ChannelBinding]
    period_s: int  # between exchanges: a whole number of steps
    options: dict[str, Any]  # all that HELICS is to get


def helics_unit(channel: Channel) -> str:
    """A channel's unit, as HELICS reads it."""
    return _HELICS_UNITS.get(channel.unit, channel.unit)


class FederateConfig:
    """A JSON file of the form that HELICS reads. Options that mean nothing here are passed on as they are."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._options = _read_options(self.path)
        if faults := list(_form_faults(self._options)):
            raise InputError.listing(self.path, faults)
        self.name: str = self._options.setdefault("name", _DEFAULT_NAME)

    def wiring(self, readable: Mapping[str, str], writable: Mapping[str, str], step_s: int) -> FederateWiring:
        """`readable` and `writable` give the unit of each name that can be published, and that can be subscribed to."""
        publications, inputs, faults = [], [], []
        for section, place, entry in _entries(self._options):
            try:
                if section == "publications":
                    publications.append(self._publication(entry, readable))
                else:
                    inputs.append(_input(entry, writable, subscription=section == "subscriptions"))
            except InputError as error:
                faults.append(f"{place}: {error}")
        for name, count in Counter(binding.name for binding in inputs).items():
            if count > 1:
                faults.append(f"{count} inputs set {name!r}; keep one")
        for key, count in Counter(_key(binding.options) for binding in publications).items():
            if count > 1:
                faults.append(f"{count} publications have the key {key!r}; keep one")
        period_s = _seconds(self._options.get("period", 0)) or step_s
        longer_s = max(period_s, step_s)
        if not isclose(times := longer_s / min(period_s, step_s), round(times)):
            faults.append(f"period is {period_s:g} s; expected the case's step of {step_s} s, or a multiple of it")
        if faults:
            raise InputError.listing(self.path, faults)
        replaced = (*_SECTIONS, *_CLOCK_OPTIONS)
        options = {key: value for key, value in self._options.items() if _plain(key) not in replaced}
        options["uninterruptible"] = True
        options["publications"] = [binding.options for binding in publications]
        options["inputs"] = [binding.options for binding in inputs]
        return FederateWiring(publications, inputs, round(longer_s), options)

    def _publication(self, entry: dict[str, Any], units: Mapping[str, str]) -> ChannelBinding:
        name = _stated_name(entry, units) or _key(entry).removeprefix(f"{self.name}/")
        if name not in units:
            raise InputError(f"no channel is named {name!r}; {suggest(name, units)}")
        return ChannelBinding(name, inf, {"type": "double"} | _with_unit(entry, name, units[name]))


def _input(entry: dict[str, Any], units: Mapping[str, str], subscription: bool) -> ChannelBinding:
    """A subscription becomes an input with a target, since HELICS would merge two that have the same key."""
    key = _key(entry) or _targets(entry)[0]
    without_peer = key.partition("/")[2]
    name = _stated_name(entry, units) or (without_peer if without_peer in units else key)
    if name not in units:
        raise InputError(f"no set-point or condition is named {name!r}; {suggest(name, units)}")
    options = {"type": "double"} | _with_unit(entry, name, units[name])
    targets = _targets(entry)
    if subscription:
        targets = list(dict.fromkeys([key, *targets]))
    if subscription or not _key(entry):
        options |= {"key": name, "name": name, "global": False}
    options.pop("target", None)
    return ChannelBinding(name, _seconds(_tags(entry).get("hold_s")) or inf, options | {"targets": targets})


def _stated_name(entry: dict[str, Any], known: Mapping[str, str]) -> str:
    """From the tag `channel`, or else from `info`, unless that is a remark."""
    info = entry.get("info", "")
    is_name = info in known or _CHANNEL_LIKE.fullmatch(info)
    return str(_tags(entry).get("channel", info if is_name else ""))


def _with_unit(entry: dict[str, Any], name: str, unit: str) -> dict[str, Any]:
    """HELICS converts between the units that the two ends declare, so this end must declare the true one."""
    given = entry.get("units", entry.get("unit", ""))
    if given and unit and _HELICS_UNITS.get(given, given).replace("VAR", "var").replace("VAr", "var") != unit:
        raise InputError(
            f"the unit is {given!r}, but {name!r} is in {unit!r}; write that or leave it out. "
            "HELICS converts to and from the unit that the other federate declares"
        )
    return entry | dict.fromkeys(("unit", "units"), unit or given)


def _read_options(path: Path) -> dict[str, Any]:
    """As HELICS does, this allows comments, and options inside a section `helics` or `interfaces`."""
    with reading(path):
        raw = path.read_bytes()
    try:
        text = raw.decode(json.detect_encoding(raw))
        options = json.loads(_STRING_OR_COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}); give a HELICS federate's JSON file") from None
    if not isinstance(options, dict):
        raise InputError(f"{path}: holds no JSON object; give a HELICS federate's JSON file")
    for section in ("helics", "interfaces"):
        if isinstance(options.get(section), dict):
            options |= options.pop(section)
    return options


def _form_faults(options: dict[str, Any]) -> Iterator[str]:
    """All that is wrong whatever the case."""
    yield from _slips(options, _FEDERATE_OPTIONS)
    if not isinstance(options.get("name", ""), str):
        yield f"name is {options['name']!r:.60}; expected text"
    if _seconds(options.get("period", 0)) is None:
        yield f'period is {options["period"]!r:.60}; expected seconds, as in 60 or "1 min"'
    if _seconds(options.get("offset", 0)) != 0:
        yield "the simulator keeps the case's clock, so it takes no offset; leave it out"
    if options.get("endpoints"):
        yield "the simulator is a value federate, so it has no endpoints; use publications and inputs"
    if malformed := [name for name in _SECTIONS if not _is_list_of(options.get(name, []), dict)]:
        yield from (f'{name} must be a list, as in [{{"key": "node/town/hvf"}}]' for name in malformed)
        return
    if not any(options.get(name) for name in _SECTIONS):
        yield "has no publications, subscriptions or inputs; add some"
    for section, place, entry in _entries(options):
        yield from (f"{place}: {fault}" for fault in _entry_faults(section, entry))


def _entry_faults(section: str, entry: dict[str, Any]) -> Iterator[str]:
    yield from _slips(entry, _INTERFACE_OPTIONS)
    for option in ("key", "name", "type", "unit", "units", "info"):
        if not isinstance(entry.get(option, ""), str):
            yield f"{option} is {entry[option]!r:.60}; expected text"
    if not _is_list_of(_targets(entry), str):
        yield "targets must be a key, or a list of keys"
    elif not (_key(entry) or (section != "publications" and _targets(entry))):
        yield "has no key; add one"
    if not (isinstance(entry.get("tags", {}), dict) or _is_list_of(entry["tags"], dict)):
        yield 'tags must be as in {"channel": "node/town/hvf"}'
        return
    tags = _tags(entry)
    yield from _slips(tags, ["channel", "hold_s"])
    if "hold_s" in tags and not _seconds(tags["hold_s"]):
        yield f"hold_s is {tags['hold_s']!r:.60}; expected seconds, above 0"


def _slips(given: Mapping[str, Any], known: list[str]) -> Iterator[str]:
    spellings = {_plain(option): option for option in known}
    for option in given:
        plain = _plain(option)  # HELICS takes core_type, coreType and coretype alike, but no capital at the start
        if plain in spellings and option[0].islower():
            continue
        shuffled = [spelling for spelling in spellings if sorted(spelling) == sorted(plain)]
        if alike := shuffled or get_close_matches(plain, spellings, n=1, cutoff=_ALIKE):
            yield f"there is no option {option!r}; did you mean {spellings[alike[0]]!r}?"


def _entries(options: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each publication, subscription and input, after its section and its place in the file."""
    for section in _SECTIONS:
        for index, entry in enumerate(options.get(section, [])):
            yield section, f"{section}[{index}]", entry


def _key(entry: dict[str, Any]) -> str:
    return entry.get("key") or entry.get("name", "")


def _targets(entry: dict[str, Any]) -> list[str]:
    given = [entry[option] for option in ("target", "targets") if option in entry]
    return [target for value in given for target in (value if isinstance(value, list) else [value])]


def _tags(entry: dict[str, Any]) -> dict[str, Any]:
    """HELICS takes an object, or a list of objects with `name` and `value`."""
    tags = entry.get("tags", {})
    return tags if isinstance(tags, dict) else {str(tag.get("name")): tag.get("value") for tag in tags}


def _seconds(time: object) -> float | None:
    """Of a number, or of text such as "5 min". None if it is no time from 0 up."""
    found = re.fullmatch(r"(\d{1,12}\.?\d{0,20}(?:e-?\d\d?)?) *([a-z]*)", str(time))
    return float(found[1]) * _SECONDS[found[2]] if found and found[2] in _SECONDS else None


def _plain(option: str) -> str:
    return option.replace("_", "").lower()


def _is_list_of(value: object, kind: type) -> bool:
    return isinstance(value, list) and all(isinstance(member, kind) for member in value)
