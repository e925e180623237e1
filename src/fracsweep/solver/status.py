"""What became of a cell, and of many."""

from collections import Counter
from dataclasses import dataclass, field
from enum import IntEnum


class Status(IntEnum):
    SOLVED = 0
    BAD_START = 1
    BREAKDOWN = 2
    TOO_MANY_STEPS = 3
    UNSTABLE = 4
    OUT_OF_RANGE = 5


MEANINGS = {
    Status.SOLVED: "solved",
    Status.BAD_START: "an initial value is not finite, or an order is outside (0, 1]",
    Status.BREAKDOWN: "the solution blows up, or a rate becomes undefined",
    Status.TOO_MANY_STEPS: "more steps are needed than `max_steps` allows",
    Status.UNSTABLE: "the fixed step is too long for the method to be stable",
    Status.OUT_OF_RANGE: "the series is used past the time up to which it is valid",
}


@dataclass
class Tally:
    """How many cells there are, how many failed for each reason, and how many turned negative."""

    cells: int = 0
    failed: Counter[str] = field(default_factory=Counter)  # by the status's name
    negative: Counter[str] = field(default_factory=Counter)  # by compartment

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.cells + other.cells,
            Counter(self.failed) + Counter(other.failed),
            Counter(self.negative) + Counter(other.negative),
        )

    def warnings(self) -> list[str]:
        failed = [
            f"{count:,} of {self.cells:,} cells failed with status {Status[name].value}: "
            f"{MEANINGS[Status[name]]}. Their values are NaN from there on."
            for name, count in sorted(self.failed.items())
        ]
        return failed + [
            f"{name} turns negative in {count:,} of {self.cells:,} cells. Values are not clipped; "
            "`first_negative` holds the time."
            for name, count in sorted(self.negative.items())
        ]
