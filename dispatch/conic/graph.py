"""CasADi expressions as a plain list of scalar operations."""

from typing import Any, NamedTuple

import casadi

from hcng_base.errors import InputError

_NAMES = {getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name.startswith("OP_")}


class Instruction(NamedTuple):
    """`operands` are earlier instructions. `number` is a constant, an input's place, an exponent, or a rounding."""

    operation: str
    operands: tuple[int, ...] = ()
    number: float = 0.0


class UntranslatableError(InputError):
    """The programme uses an operation that has no conic form."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"the model of this case uses {what}, which has no conic form here; "
            'plan it with `method="smooth"` and without `lower_bound`'
        )


def instructions_of(symbols: Any, column: Any) -> tuple[dict[int, Instruction], list[int]]:
    """The instructions that a column of expressions needs, in order, and the one that gives each of its entries."""
    function = casadi.Function("graph", [symbols], [casadi.densify(column)]).expand()
    instructions: list[Instruction] = []
    held: dict[int, int] = {}  # CasADi reuses its registers
    outputs = [0] * column.numel()
    for k in range(function.n_instructions()):
        name = _NAMES[function.instruction_id(k)]
        reads = function.instruction_input(k)
        writes = function.instruction_output(k)
        if name == "output":
            outputs[writes[1]] = held[reads[0]]
            continue
        if name == "const":
            instructions.append(Instruction(name, number=function.instruction_constant(k)))
        elif name == "input":
            instructions.append(Instruction(name, number=reads[1]))
        else:
            instructions.append(
                _simplified(Instruction(name, tuple(held[register] for register in reads)), instructions)
            )
        held[writes[0]] = len(instructions) - 1
    needed = set(outputs)
    for index in reversed(range(len(instructions))):
        if index in needed:
            needed.update(instructions[index].operands)
    return {index: instructions[index] for index in sorted(needed)}, outputs


def _simplified(instruction: Instruction, instructions: list[Instruction]) -> Instruction:
    """Every kind of power becomes `power`, and x √(x² + r²) becomes `signed square`."""
    name = instruction.operation
    operands = instruction.operands
    if exponent := {"sq": 2.0, "sqrt": 0.5, "inv": -1.0}.get(name):
        return Instruction("power", operands, exponent)
    if name in ("pow", "constpow") and instructions[operands[1]].operation == "const":
        return Instruction("power", operands[:1], instructions[operands[1]].number)
    if name == "mul":
        for x, other in (operands, operands[::-1]):
            if rounding := _rounding(instructions[other], x, instructions):
                return Instruction("signed square", (x,), rounding)
    return instruction


def _rounding(root: Instruction, x: int, instructions: list[Instruction]) -> float | None:
    """r, if `root` is √(x² + r²)."""
    if (root.operation, root.number) != ("power", 0.5):
        return None
    total = instructions[root.operands[0]]
    if total.operation != "add":
        return None
    constant, square = sorted(instructions[operand] for operand in total.operands)
    matches = constant.operation == "const" and constant.number > 0 and square == Instruction("power", (x,), 2.0)
    return constant.number**0.5 if matches else None
