"""CasADi expressions as a plain list of scalar operations."""

from typing import Any, NamedTuple

import casadi

from hcng_base.errors import InputError

_NAMES = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name.startswith("OP_")}


class Step(NamedTuple):
    """`operands` are earlier steps. `number` is a constant, an input's place, an exponent, or a rounding."""

    operation: str
    operands: tuple[int, ...] = ()
    number: float = 0.0


class UntranslatableError(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"the model of this case uses {what}, which has no conic form here; "
            "plan it with --method smooth and without --lower-bound"
        )


def steps_of(symbols: Any, column: Any) -> tuple[dict[int, Step], list[int]]:
    """The steps that a column of expressions needs, in order, and the step that gives each of its entries."""
    function = casadi.Function("graph", [symbols], [casadi.densify(column)]).expand()
    steps: list[Step] = []
    held: dict[int, int] = {}  # CasADi reuses its registers
    outputs = [0] * column.numel()
    for k in range(function.n_instructions()):
        name = _NAMES[function.instruction_id(k)]
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if name == "output":
            outputs[writes[1]] = held[reads[0]]
            continue
        if name == "const":
            steps.append(Step(name, number=function.instruction_constant(k)))
        elif name == "input":
            steps.append(Step(name, number=reads[1]))
        else:
            steps.append(_simplified(Step(name, tuple(held[register] for register in reads)), steps))
        held[writes[0]] = len(steps) - 1
    needed = set(outputs)
    for index in reversed(range(len(steps))):
        if index in needed:
            needed.update(steps[index].operands)
    return {index: steps[index] for index in sorted(needed)}, outputs


def _simplified(step: Step, steps: list[Step]) -> Step:
    """Every kind of power becomes `power`, and x √(x² + r²) becomes `signed square`."""
    name, operands = step.operation, step.operands
    if exponent := {"sq": 2.0, "sqrt": 0.5, "inv": -1.0}.get(name):
        return Step("power", operands, exponent)
    if name in ("pow", "constpow") and steps[operands[1]].operation == "const":
        return Step("power", operands[:1], steps[operands[1]].number)
    if name == "mul":
        for x, other in (operands, operands[::-1]):
            if rounding := _rounding(steps[other], x, steps):
                return Step("signed square", (x,), rounding)
    return step


def _rounding(root: Step, x: int, steps: list[Step]) -> float | None:
    """r, if `root` is √(x² + r²)."""
    if (root.operation, root.number) != ("power", 0.5) or (total := steps[root.operands[0]]).operation != "add":
        return None
    constant, square = sorted(steps[operand] for operand in total.operands)
    matches = constant.operation == "const" and constant.number > 0 and square == Step("power", (x,), 2.0)
    return constant.number**0.5 if matches else None
