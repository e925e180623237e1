"""The keys of a model file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from fracsweep.files import limits
from fracsweep.files.schema import Interval, Names, Number, Section, Text, Whole

Horizon = Annotated[Number, Field(ge=limits.HORIZONS[0], le=limits.HORIZONS[1])]


class Time(Section):
    end: Horizon | None = None
    """The horizon, in the model's time unit."""
    points: Annotated[Whole, Field(ge=2, le=limits.SAVED_TIMES)] | None = None
    """How many times are saved, evenly spaced from 0."""


class _Entry(Section):
    unit: Text = ""
    description: Text = ""
    assumed: bool = False
    """Whether the value is an assumption, and not from the model's source."""


class CompartmentEntry(_Entry):
    value: Text
    """The initial value: a number, or an expression in the parameters."""


class ParameterEntry(_Entry):
    value: Number
    range: Interval | None = None
    """The plausible values, which sensitivity analyses sample."""
    bounds: Interval | None = None
    """The admissible values. A study that goes outside them is refused."""


def _bare_value(entry: object) -> object:
    return entry if isinstance(entry, dict) else {"value": entry}


class ModelFile(Section):
    """A fractional-order compartment model."""

    title: Text = ""
    source: Text = ""
    """Where the model is published."""
    description: Text = ""
    time_unit: Text = ""
    time: Time = Field(default_factory=Time)
    unit: Text = ""
    """The unit of the compartments."""
    compartments: dict[
        str,
        Annotated[
            CompartmentEntry,
            BeforeValidator(_bare_value, json_schema_input_type=CompartmentEntry | float | str),
        ],
    ] = Field(min_length=1, max_length=limits.COMPARTMENTS)
    parameters: dict[
        str,
        Annotated[
            ParameterEntry,
            BeforeValidator(_bare_value, json_schema_input_type=ParameterEntry | float | str),
        ],
    ] = {}
    definitions: dict[str, Text] = {}
    """Named sub-expressions. Each may use the earlier ones."""
    equations: dict[str, Text]
    """The Caputo derivative of each compartment."""
    infected: Names = []
    """The compartments whose sum is the output `infected`."""
    new_infections: dict[str, Text] = {}
    """The gains of infected compartments that count as new infections. R0 needs them."""
    roles: dict[Literal["transmission", "vaccination"], Text] = {}
    """The parameters that a study can name by role."""
    disease_free: dict[str, Text] = {}
    """Values of the disease-free state that the equations leave open."""
    orders: dict[str, Text] = {}
    """The order of an equation, in (0, 1]. The default is alpha."""
