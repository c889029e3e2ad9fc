"""Which law of friction an imported network needs."""

from pydantic import ValidationError

from scenarios.checks.gas_friction import misjudged_pipes
from scenarios.checks.references import reference_faults
from scenarios.importers.imported import Imported
from scenarios.schema.case import Case


def with_friction_model(imported: Imported) -> Imported:
    """Friction follows the flow wherever `check` would otherwise warn. A case with faults is left as it is."""
    raw, notes = imported
    if "friction_model" in raw["gas"] or any(reference_faults(raw, None)):
        return imported
    try:
        case = Case.model_validate(raw, context={})
    except ValidationError:
        return imported
    if not misjudged_pipes(case):
        return imported
    note = "Friction follows the Reynolds number, since fully rough friction would be over 10 % off at these flows."
    return Imported(raw | {"gas": {"friction_model": "colebrook"} | raw["gas"]}, [*notes, note])
