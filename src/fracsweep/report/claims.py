"""The job that writes the table of claims, as a page, as CSV and as LaTeX."""

from pathlib import Path
from typing import Any

from fracsweep.analysis.claims import check_claims
from fracsweep.report.page import render
from fracsweep.report.tables import Table


def write_claims(plan: dict[str, Any], page: Path) -> None:
    claims = check_claims(plan["path"])
    header = ["model", "claim", "printed", "computed", "agrees", "rests on", "note"]
    rows = [
        [c.model, c.claim, c.printed, c.computed, "yes" if c.agrees else "no", c.rests_on, c.note]
        for c in claims
    ]
    Table(page.stem, "", header, rows).save(page.parent)
    render("claims.html", page, title="Published claims, checked by computation", claims=claims)
