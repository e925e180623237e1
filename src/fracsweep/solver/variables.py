"""The names, descriptions and units of a result's variables, by the CF conventions."""

import re
from typing import Any

import numpy as np

from fracsweep import __version__
from fracsweep.model.definition import Model
from fracsweep.solver.status import MEANINGS, Status

FORMAT_VERSION = 1

Attributes = dict[str, Any]

_TIME_UNIT = re.compile(r"(1/)?(second|minute|hour|day|week|month|year)s?", re.IGNORECASE)


def labelled(long_name: str, unit: str = "") -> Attributes:
    """CF allows only units that UDUNITS knows, so `unit_label` keeps the user's own words."""
    attributes = {"long_name": long_name, "unit_label": unit} if unit else {"long_name": long_name}
    if known := _TIME_UNIT.fullmatch(unit):
        # In the singular, as xarray reads "days" as a time difference.
        attributes["units"] = (known[1] or "") + known[2].lower()
    elif unit:
        attributes["comment"] = f"in {unit}"
    return attributes


def file_attributes(title: str) -> Attributes:
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"fracsweep {__version__}",
        "history": "Written by fracsweep",
        "format_version": FORMAT_VERSION,
    }


def model_attributes(model: Model) -> Attributes:
    return file_attributes(model.title) | {"model": model.name, "model_text": model.text}


def variable_attributes(model: Model) -> dict[str, Attributes]:
    """For time, every input, every compartment and every outcome."""
    unit = model.shared_unit(model.infected)
    time = model.time_unit
    attributes = {
        "t": labelled("time", time),
        "alpha": labelled("order of the Caputo derivative") | {"units": "1"},
        "infected": labelled(f"infected ({' + '.join(model.infected)})", unit),
        "peak": labelled("peak of the infected", unit),
        "peak_time": labelled("time of the peak", time),
        "final": labelled("infected at the horizon", unit),
        "burden": labelled(
            "time integral of the infected", f"{unit} × {time}" if unit and time else ""
        ),
        "first_negative": labelled("time at which a compartment first turns negative", time),
        "status": {
            "long_name": "whether the cell was solved",
            "flag_values": np.array(list(Status), np.int8),
            "flag_meanings": " ".join(status.name.lower() for status in Status),
            "comment": "; ".join(f"{code.value}: {text}" for code, text in MEANINGS.items()),
        },
    }
    for name, compartment in model.compartments.items():
        attributes[name] = labelled(compartment.description or name, compartment.unit)
    for name, parameter in model.parameters.items():
        attributes[name] = labelled(parameter.description or name, parameter.unit)
        if attributes[name].get("units", "").startswith("1/"):
            attributes[name]["comment"] = (
                f"in {parameter.unit} to the power of its equation's order"
            )
    return attributes
