"""Reading XML whose values carry their own units, as in `<length unit="km" value="55"/>`."""

import codecs
import math
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from hcng_base.errors import InputError, suggest
from scenarios.importers.imported import read_limited, refuse_any
from scenarios.importers.units import Units


class XmlFile:
    """A parsed file, with namespaces dropped. Faults gather until `check` reports them together."""

    def __init__(self, path: Path, root_tag: str, what: str) -> None:
        self.path = path
        self.faults: list[str] = []
        data = read_limited(path)
        # An editor that saves as UTF-16 leaves the declared encoding as it was, so the byte-order mark decides.
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            self.root: Element = ElementTree.fromstring(
                (data.decode("utf-16") if wide else data).lstrip(), forbid_dtd=True
            )
        except DefusedXmlException:
            raise InputError(f"{path}: has a <!DOCTYPE>, which could expand or fetch entities; remove it") from None
        except (ParseError, ValueError, LookupError) as error:
            raise InputError(f"{path}: is not valid XML ({error}); give {what}") from None
        for element in self.root.iter():
            element.tag = element.tag.rpartition("}")[2]
        if self.root.tag != root_tag:
            raise InputError(f"{path}: holds <{self.root.tag}>, not <{root_tag}>; give {what}")

    def fault(self, owner: Element, what: str) -> None:
        self.faults.append(f"{owner.tag} {owner.get('id', '')!r}: {what}")

    def check(self) -> None:
        refuse_any(self.path, self.faults)

    def required(self, owner: Element, tag: str, units: Units | None) -> float:
        """The value of the child `tag`, converted by `units` unless it is a pure number. NaN after a fault."""
        value = self.optional(owner, tag, units)
        if value is None:
            self.fault(owner, f"has no <{tag}>; add it")
        return math.nan if value is None else value

    def optional(self, owner: Element, tag: str, units: Units | None) -> float | None:
        child = owner.find(tag)
        return None if child is None else self.value(owner, child, units)

    def value(self, owner: Element, child: Element, units: Units | None) -> float:
        text = child.get("value", "")
        unit = child.get("unit", "").strip()
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            self.fault(owner, f"<{child.tag}> has the value {text!r:.40}; expected a number, with a decimal point")
        elif units is None:
            return number
        elif unit in units:
            return units[unit][0] * number + units[unit][1]
        else:
            what = f"the unknown unit {unit!r:.40}" if unit else "no unit"
            self.fault(owner, f"<{child.tag}> has {what}; {suggest(unit, units)}")
        return math.nan
