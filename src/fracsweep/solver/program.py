"""A model reduced to what solving needs: numbered expressions, and their machine code."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache

from fracsweep.model.definition import Model
from fracsweep.model.graph import Expr, Flat, flatten, unflatten
from fracsweep.solver.native import machine


@dataclass(frozen=True)
class Program:
    """Only the mathematics of a model, so an edit to its descriptions leaves this unchanged."""

    compartments: list[str]
    inputs: list[str]
    """alpha, then the parameters."""
    infected: list[int]
    expressions: Flat
    """The equations, then the initial values, then the orders."""

    @classmethod
    def of(cls, model: Model) -> "Program":
        names = list(model.compartments)
        initial = [compartment.initial for compartment in model.compartments.values()]
        return cls(
            compartments=names,
            inputs=list(model.defaults),
            infected=[names.index(name) for name in model.infected],
            expressions=flatten([*model.equations.values(), *initial, *model.orders.values()]),
        )

    @cached_property
    def code(self) -> "Code":
        return _load(json.dumps(vars(self)))

    def parts(self) -> list[list[Expr]]:
        """The equations, the initial values and the orders, each a list by compartment."""
        roots, size = unflatten(self.expressions), len(self.compartments)
        return [roots[start : start + size] for start in range(0, 3 * size, size)]


@dataclass(frozen=True)
class Layout:
    """The sizes and orderings of the arrays that a model's generated functions fill."""

    constants: int
    group: list[int]
    """For each compartment, which of the model's distinct orders it has."""
    varies_in_time: bool
    switches: int
    switches_are_linear: bool
    pivots: list[int]
    """The compartments, in the order in which Newton's matrix is eliminated."""
    columns: list[list[int]]
    """For each pivot, the compartments in its row of the LU factors, in that same order."""


@dataclass(frozen=True)
class Code:
    """The generated functions. Each is called as function(t, state, constants, result).

    prepare   state is the inputs; the result is the constants, which start with the initial
              values and then the distinct orders
    rates     the right-hand sides
    jacobian  their derivatives, laid out as `Layout.columns`
    switches  functions of time that change sign where a rate may jump, bend or pulse
    """

    layout: Layout
    library: machine.Library


@lru_cache(maxsize=64)
def _load(program: str) -> Code:
    def make() -> bytes:
        from fracsweep.solver.codegen import generate

        layout, code = generate(Program(**json.loads(program)))
        return json.dumps(asdict(layout)).encode() + b"\n" + code

    sources = ["solver/codegen.py", "solver/program.py", "model/graph.py", "model/derivatives.py"]
    layout, _, code = machine.build(program, sources, make).partition(b"\n")
    return Code(Layout(**json.loads(layout)), machine.Library(code))
