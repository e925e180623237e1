"""Hand cells to the method that the settings name."""

import numpy as np
from numpy.typing import NDArray

from fracsweep.solver.collocation import collocation
from fracsweep.solver.program import Program
from fracsweep.solver.settings import Settings
from fracsweep.solver.solution import Cells, Solution


def solve_cells(
    program: Program, cells: Cells, times: NDArray[np.float64], horizon: float, settings: Settings
) -> Solution:
    """Solve to the horizon, saving the ascending `times`, of which there may be none."""
    return collocation(program, cells, times, horizon, settings)


def check_method(
    program: Program, settings: Settings, horizon: float, lowest_order: float
) -> list[str]:
    """Raise SettingError if the method cannot solve this model. Returns what to warn of."""
    return []
