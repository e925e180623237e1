"""Figures make sense for a grid of any number of axes."""

import json

import pytest

from fracsweep.files.document import parse_document
from fracsweep.pipeline.plans import plans
from fracsweep.report.figures.equilibria import equilibria
from fracsweep.report.figures.outcomes import outcomes
from fracsweep.report.figures.trajectories import trajectories
from fracsweep.report.view import View
from fracsweep.study import analyses, gather
from fracsweep.study.chunks import write_chunk
from fracsweep.study.loader import resolve_studies
from fracsweep.study.run import Run


@pytest.fixture
def view(tmp_path):
    def solved(keys):
        text = f"studies: {{s: {{models: hbv_svir, time: {{points: 11}}, {keys}}}}}"
        studies = resolve_studies(parse_document(text, "study"), tmp_path)
        plan = {plan.stage: json.loads(plan.text()) for plan in plans(studies)}
        folder = tmp_path / "hbv_svir"
        write_chunk(Run.of(plan["sweep"], folder), plan["sweep"]["chunk_cells"], 0)
        gather.merge(plan["sweep"], folder / "sweep.nc")
        analyses.thresholds(plan["thresholds"], folder / "thresholds.nc")
        return View.of(plan["figures"]["record"], [folder / "sweep.nc", folder / "thresholds.nc"])

    return solved


def drawn(view):
    figures = {one.name: one for kind in (trajectories, outcomes, equilibria) for one in kind(view)}
    for one in figures.values():
        one.figure.draw_without_rendering()
    return figures


def test_no_axis_gives_one_line_for_each_compartment(view):
    (one,) = drawn(view("set: {alpha: 0.9}")).values()
    assert [len(panel.lines) for panel in one.figure.axes] == [1] * 4
    assert one.figure.axes[0].get_xlabel() == "time (year)"
    assert "α = 0.9" in one.caption


def test_one_axis_gives_outcomes_against_it(view):
    figures = drawn(view("grid: {transmission: [1, 2, 3]}, keep: outcomes"))
    assert figures.keys() == {"outcomes", "equilibria"}
    assert figures["outcomes"].figure.axes[0].get_xlabel() == "transmission, beta (1/year)"
    lines = {
        line.get_label(): line.get_ydata() for line in figures["equilibria"].figure.axes[0].lines
    }
    assert (lines["disease-free, stable"] == 0).tolist() == [True, False, False]
    assert (lines["endemic, stable"] > 0).tolist() == [False, True, True]


def test_five_axes_give_maps_that_say_where_the_others_are_held(view):
    five = view(
        "grid: {mu: [0.001, 0.007], alpha: {from: 0.3, to: 1, points: 8}, delta: [0.3, 0.6], "
        "omega: [0, 0.5, 1], beta: [1, 2, 9]}, figures: {at: {delta: 0.6}}"
    )
    figure = drawn(five)["map_peak"]
    assert "At mu = 0.007, delta = 0.6. 6 of the 8 values of alpha" in figure.caption
    assert "R0 = 1" in figure.caption
    expected = five.results["sweep"].peak.sel(mu=0.007, delta=0.6, alpha=0.3)
    assert figure.figure.axes[0].collections[0].get_array().tolist() == expected.values.tolist()


def test_a_caption_claims_no_side_of_the_threshold_that_a_panel_lacks(view):
    both = view("grid: {beta: [1, 2], omega: [0, 1]}, scenarios: {a: {delta: 0.01}, b: {delta: 9}}")
    assert "R0" not in drawn(both)["map_peak"].caption
