"""Each analysis as a labelled dataset. The Python functions and the workflow share these."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracsweep.analysis.equilibrium.formulas import formulas
from fracsweep.model.definition import Model
from fracsweep.model.graph import evaluate
from fracsweep.solver.variables import Attributes, labelled, variable_attributes


def split_initial(model: Model, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The inputs, and the initial values that were given, with the model's own in place of NaN."""
    inputs = {name: values[name] for name in model.defaults}
    initial = {}
    for name in model.compartments.keys() & values.keys():
        (own,) = evaluate([model.compartments[name].initial], inputs)
        initial[name] = np.where(np.isnan(values[name]), own, values[name])
    return inputs, initial


def remarks(notes: Iterable[str], warnings: Iterable[str] = ()) -> Attributes:
    """Notes say what does not apply. Warnings say what went wrong."""
    return {"notes": "\n".join(dict.fromkeys(notes)), "warnings": "\n".join(warnings)}


def compartment_coordinate(model: Model) -> dict[str, Any]:
    return {"compartment": (("compartment",), list(model.compartments), labelled("compartment"))}


def threshold_attributes(model: Model) -> dict[str, Attributes]:
    unit = model.shared_unit(model.compartments)
    vaccination = model.parameters.get(model.roles.get("vaccination", ""))
    verdict = "1 if the {} state is stable at the cell's order, 0 if it is not"
    order = "order below which the {} state is stable"
    return {
        "R0": labelled("basic reproduction number"),
        "critical_vaccination": labelled(
            "vaccination at which R0 is 1", vaccination.unit if vaccination else ""
        ),
        "disease_free_stable": labelled(verdict.format("disease-free")),
        "endemic_stable": labelled(verdict.format("endemic")),
        "disease_free_critical_order": labelled(order.format("disease-free")),
        "endemic_critical_order": labelled(order.format("endemic")),
        "endemic_count": labelled("endemic equilibria found"),
        "disease_free": labelled("disease-free state", unit),
        "endemic": labelled("endemic equilibrium", unit),
    }


def formula_variables(model: Model) -> tuple[dict[str, Any], list[str]]:
    """The closed forms as text variables, which are empty where there is none; and notes."""
    found = formulas(model)
    variables: dict[str, Any] = {}
    for suffix, form in (("formula", "text"), ("latex", "latex")):
        states = [getattr(found.disease_free.get(name), form, "") for name in model.compartments]
        variables[f"R0_{suffix}"] = ((), getattr(found.R0, form, ""), labelled(f"R0 as {form}"))
        attributes = labelled(f"disease-free state as {form}")
        variables[f"disease_free_{suffix}"] = (("compartment",), states, attributes)
    return variables, [note for note in found.notes if "formula" in note]


def elasticity_variables(
    model: Model, values: Mapping[str, float], times: NDArray[np.float64], horizon: float
) -> tuple[dict[str, Any], Attributes]:
    from fracsweep.analysis.equilibrium.elasticity import threshold_elasticities
    from fracsweep.analysis.sensitivity.differences import trajectory_elasticities

    exact, notes = threshold_elasticities(model, *split_initial(model, values))
    solved, more_notes = trajectory_elasticities(model, values, times, horizon)
    trajectory = np.array([solved.pop(name) for name in model.compartments])
    described = variable_attributes(model)
    names = {
        name: entry["long_name"]
        for name, entry in (described | threshold_attributes(model)).items()
    }
    inner = {
        "disease_free": ("compartment",),
        "endemic": ("compartment",),
        "infected": ("t",),
        "trajectory": ("compartment", "t"),
    }
    variables = {
        name: (
            (*inner.get(name, ()), "parameter"),
            array,
            labelled(f"elasticity: {names.get(name, name)}"),
        )
        for name, array in (exact | solved | {"trajectory": trajectory}).items()
    }
    parameters = list(model.defaults)
    return {
        **compartment_coordinate(model),
        "t": (("t",), times, described["t"]),
        "parameter": (("parameter",), parameters, labelled("parameter")),
        "value": (
            ("parameter",),
            [values[p] for p in parameters],
            labelled("the parameter's value"),
        ),
        **variables,
    }, remarks(notes + more_notes) | {"fixed_values": json.dumps(dict(values))}
