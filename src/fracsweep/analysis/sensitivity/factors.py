"""The factors of a global sensitivity analysis, and the options of each kind of analysis."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, field_validator, model_validator

from fracsweep.files import limits
from fracsweep.files.schema import Interval, Number, Section, Whole
from fracsweep.model.definition import Model

_ORDERS = (0.5, 1.0)
_SHAPES = {"triangular": {"mode"}, "truncated_normal": {"mean", "sd"}}


class FactorEntry(Section):
    range: Interval | None = None
    """The default is the parameter's own range."""
    times: Interval | None = None
    """The range, as multiples of each model's own value."""
    distribution: Literal["uniform", "log_uniform", "triangular", "truncated_normal"] = "uniform"
    mode: Number | None = None
    mean: Number | None = None
    sd: Annotated[Number, Field(gt=0)] | None = None

    @field_validator("distribution", mode="before")
    @classmethod
    def _any_separator(cls, name: object) -> object:
        return str(name).lower().replace("-", "_").replace(" ", "_").replace("logu", "log_u")

    @model_validator(mode="after")
    def _keys_fit_the_distribution(self) -> Self:
        given = {key for key in ("mode", "mean", "sd") if getattr(self, key) is not None}
        needed = _SHAPES.get(self.distribution, set())
        if given != needed:
            wanted = " and ".join(sorted(needed)) or "a range alone"
            raise ValueError(f"a {self.distribution} factor takes {wanted}; check `distribution`")
        if self.range and self.times:
            raise ValueError("has both `range` and `times`; keep one")
        return self


def _bare_range(entry: object) -> object:
    return entry if entry is None or isinstance(entry, dict) else {"range": entry}


def _bare_names(factors: object) -> object:
    names = isinstance(factors, list | tuple) and all(isinstance(name, str) for name in factors)
    return dict.fromkeys(factors) if names else factors  # type: ignore[call-overload]


_Factor = Annotated[
    FactorEntry,
    BeforeValidator(_bare_range, json_schema_input_type=FactorEntry | list[float] | None),
]


class Sampling(Section):
    kind: ClassVar[str]

    samples: Annotated[Whole, Field(ge=4, le=limits.SAMPLES)] = 1024
    seed: Annotated[Whole, Field(ge=0)] = 0
    factors: Annotated[
        dict[str, _Factor],
        BeforeValidator(_bare_names, json_schema_input_type=dict[str, _Factor] | list[str]),
    ] = {}
    """The default is alpha from 0.5 to 1, and every parameter with a range."""

    def cells(self, factors: int) -> int:
        return self.samples


class Sobol(Sampling):
    """Variance-based indices. `samples` is the base sample, a power of two."""

    kind = "sobol"
    second_order: bool = False

    @field_validator("samples")
    @classmethod
    def _power_of_two(cls, samples: int) -> int:
        below = 2 ** (samples.bit_length() - 1)
        if samples != below:
            nearest = below if samples < 1.5 * below else 2 * below
            raise ValueError(f"must be a power of two; the nearest to {samples} is {nearest}")
        return samples

    def cells(self, factors: int) -> int:
        return self.samples * ((1 + self.second_order) * factors + 2)


class Morris(Sampling):
    """Screening by elementary effects. `samples` is the number of trajectories."""

    kind = "morris"
    samples: Annotated[Whole, Field(ge=4, le=limits.SAMPLES)] = 100
    levels: Annotated[Whole, Field(ge=2, le=100, multiple_of=2)] = 4

    def cells(self, factors: int) -> int:
        return self.samples * (factors + 1)


class Prcc(Sampling):
    """Partial rank correlation. `samples` is the size of the Latin hypercube."""

    kind = "prcc"


SAMPLINGS: dict[str, type[Sampling]] = {kind.kind: kind for kind in (Sobol, Morris, Prcc)}


@dataclass(frozen=True)
class Factor:
    label: str
    """As the user wrote it, which may be a role."""
    name: str
    """alpha, a parameter, or the compartment whose initial value it is."""
    low: float
    high: float
    entry: FactorEntry

    @classmethod
    def of(cls, model: Model, label: str, entry: FactorEntry) -> "Factor":
        name = model.variable(label)
        span = entry.range or (_ORDERS if name == "alpha" else None)
        if entry.times:
            low, high = sorted(model.multiples(name, entry.times))
        elif span := span or (model.parameters[name].range if name in model.parameters else None):
            low, high = span
        else:
            raise ValueError(f"{name} has no range in {model.name}; give one, as in [0.1, 0.5]")
        model.check_values(name, [low, high])
        if entry.distribution == "log_uniform" and low <= 0:
            raise ValueError("a log_uniform range must start above 0; raise its low end")
        if entry.mode is not None and not low <= entry.mode <= high:
            raise ValueError(f"the mode must lie in the range, from {low:g} to {high:g}")
        return cls(label, name, low, high, entry)

    def quantile(self, share: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values below which these shares of the distribution lie."""
        from scipy import stats

        low, high, entry = self.low, self.high, self.entry
        if entry.mode is not None:
            values = stats.triang.ppf(share, (entry.mode - low) / (high - low), low, high - low)
        elif entry.mean is not None and entry.sd is not None:
            ends = (np.array([low, high]) - entry.mean) / entry.sd
            values = stats.truncnorm.ppf(share, *ends, entry.mean, entry.sd)
        elif entry.distribution == "log_uniform":
            values = low * np.exp(share * math.log(high / low))
        else:
            values = low + share * (high - low)
        return np.asarray(np.clip(values, low, high))  # rounding must not carry an order past 1

    def as_written(self) -> dict[str, Any]:
        shape = self.entry.model_dump(exclude_none=True, exclude={"range", "times"})
        return {"range": [self.low, self.high], **shape}


def factor_entries(model: Model, sampling: Sampling) -> dict[str, FactorEntry]:
    ranged = [name for name, parameter in model.parameters.items() if parameter.range]
    return sampling.factors or dict.fromkeys(["alpha", *ranged], FactorEntry())


def check_factors(sampling: Sampling, factors: list[Factor]) -> None:
    names = [factor.name for factor in factors]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{repeated[0]} is a factor twice, by name and by role; keep one")
    if isinstance(sampling, Prcc) and sampling.samples < len(factors) + 4:
        raise ValueError(f"needs at least {len(factors) + 4} samples for these factors; use more")
    if (cells := sampling.cells(len(factors))) > limits.SAMPLE_CELLS:
        raise ValueError(
            f"needs {cells:,} cells, past the limit of {limits.SAMPLE_CELLS:,}; use fewer samples"
        )
