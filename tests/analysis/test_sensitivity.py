import numpy as np
import pytest
import xarray as xr
from pymittagleffler import mittag_leffler
from SALib.analyze import sobol as salib
from scipy import stats
from scipy.special import digamma, gamma

import fracsweep
from fracsweep import ResultWarning
from fracsweep.analysis.sensitivity.factors import Factor, FactorEntry, Sobol
from fracsweep.analysis.sensitivity.prcc import partial_rank_correlation
from fracsweep.analysis.sensitivity.sampling import draw, unit_problem

T = np.linspace(0, 2, 5)
LINEAR = """
    compartments: {y: 0, fixed: 3}
    parameters:
      a: {value: 1, range: [0, 1]}
      b: {value: 1, range: [0, 1]}
      c: {value: 1, range: [0, 1]}
    equations: {y: 3 + 2*a - b + 0*c, fixed: 0}
    infected: [y]
"""
DECAY = "{compartments: {y: y0}, parameters: {k: 0.7, y0: 2}, equations: {y: -k*y}, infected: y}"


def test_sobol_indices_and_intervals_are_salibs():
    factors = {"alpha": [0.5, 1], "beta": [1, 20], "sigma": [0.01, 1]}
    found = fracsweep.sobol("hbv_svir", T, factors=factors, samples=128, seed=0, second_order=True)
    model = fracsweep.load_model("hbv_svir")
    listed = [Factor.of(model, name, FactorEntry(range=span)) for name, span in factors.items()]
    alpha, beta, sigma = draw(Sobol(samples=128, second_order=True), listed)
    cells = fracsweep.solve(model, T, alpha=alpha, parameters={"beta": beta, "sigma": sigma})

    def analysed(values):
        return salib.analyze(unit_problem(3), values.values, seed=np.random.SeedSequence(0))

    for name, expected in analysed(cells.burden).items():
        ours = found[name].sel(output="burden").values
        np.testing.assert_allclose(np.where(np.isnan(expected), np.nan, ours), expected, atol=1e-12)
    for name in ("S1", "ST"):
        over_time = found[f"{name}_t"].sel(compartment="V", t=1)
        np.testing.assert_allclose(over_time, analysed(cells.V.sel(t=1))[name], atol=1e-12)


def test_a_linear_output_has_its_known_indices_and_quantiles(model):
    found = fracsweep.sobol(model(LINEAR), T, factors=["a", "b", "c"], samples=4096)
    np.testing.assert_allclose(found.ST.sel(output="final"), [0.8, 0.2, 0], atol=1e-3)
    np.testing.assert_allclose(found.S1_infected.sel(t=1), [0.8, 0.2, 0], atol=1e-3)
    assert found.quantiles_t.sel(compartment="y", t=2, quantile=0.5) == pytest.approx(7, abs=0.01)
    assert found.converged.sel(output="final") == 1
    few = fracsweep.sobol(model(LINEAR), T, factors=["a", "b", "c"], samples=16)
    assert few.converged.sel(output="final") == 0
    assert "have not settled" in few.attrs["notes"]


@pytest.mark.parametrize(
    ("analysis", "name"),
    [("sobol", "ST"), ("sobol", "S1_conf"), ("morris", "mu_star"), ("prcc", "prcc")],
)
def test_a_constant_output_gives_nan(model, analysis, name):
    found = getattr(fracsweep, analysis)(model(LINEAR), T, samples=32)
    assert found[name].sel(output=["peak_time", "R0"]).isnull().all()
    assert found[name].sel(output="peak").notnull().all()
    assert "peak_time are NaN" in found.attrs["notes"]
    assert "new_infections" in found.attrs["notes"]


def test_a_compartment_that_varies_only_by_rounding_gives_nan(model):
    text = LINEAR.replace("fixed: 0}", "fixed: (a + 0.1)*fixed - a*fixed - 0.1*fixed}")
    found = fracsweep.sobol(model(text), T, samples=32)
    assert found.ST_t.sel(compartment="fixed").isnull().all()
    assert found.ST_t.sel(t=0).isnull().all()


@pytest.mark.parametrize("analysis", ["sobol", "morris", "prcc"])
def test_every_seed_repeats_exactly(analysis):
    first, again, other = (
        getattr(fracsweep, analysis)("childhood_sir", T, samples=16, seed=seed)
        for seed in (0, 0, 1)
    )
    xr.testing.assert_identical(first, again)
    assert not first.equals(other)


def test_failed_cells_are_counted_and_located_and_never_analysed(model):
    text = "{compartments: {y: 1}, parameters: {k: 1}, equations: {y: k*y^2}, infected: y}"
    with pytest.warns(ResultWarning) as caught:
        found = fracsweep.sobol(model(text), T, factors={"k": [0, 0.6]}, samples=32)
    assert "sampled cells failed" in str(caught[-1].message)
    assert "k from 0.5" in found.attrs["warnings"]
    assert found.ST.isnull().all()
    assert found.ST_infected.sel(t=2).isnull().all()
    assert found.ST_infected.sel(t=1).notnull().all()


@pytest.mark.parametrize(
    ("entry", "distribution"),
    [
        ({}, stats.uniform(1, 9)),
        ({"distribution": "log-uniform"}, stats.loguniform(1, 10)),
        ({"distribution": "triangular", "mode": 4}, stats.triang(1 / 3, 1, 9)),
        ({"distribution": "truncated_normal", "mean": 3, "sd": 2}, stats.truncnorm(-1, 3.5, 3, 2)),
    ],
)
def test_a_factor_follows_its_distribution(model, entry, distribution):
    factors = {"initial_y": {"range": [1, 10], **entry}}
    found = fracsweep.sobol(model(DECAY), T, factors=factors, samples=1024)
    expected = distribution.ppf(found["quantile"])
    np.testing.assert_allclose(found.quantiles.sel(output="peak"), expected, rtol=0.01)


def test_morris_finds_the_slopes_of_a_linear_output(model):
    found = fracsweep.morris(model(LINEAR), T, factors=["a", "b", "c"], samples=10).sel(
        output="final"
    )
    np.testing.assert_allclose(found.mu, [4, -2, 0], atol=1e-9)
    np.testing.assert_allclose(found.sigma, 0, atol=1e-9)


def test_partial_rank_correlation_is_the_correlation_of_residuals():
    random = np.random.default_rng(0)
    x = random.random((3, 200))
    y = np.exp(x[0]) - x[1] ** 2 + random.normal(0, 0.3, 200)
    ranks, found = stats.rankdata([*x, y], axis=1), partial_rank_correlation(x, y[:, None])[0]
    for j in range(3):
        others = np.column_stack([np.ones(200), *np.delete(ranks[:3], j, axis=0)])
        residuals = [r - others @ np.linalg.lstsq(others, r)[0] for r in (ranks[j], ranks[3])]
        assert found[j] == pytest.approx(np.corrcoef(residuals)[0, 1])


def test_partial_rank_correlation_tells_real_factors_from_idle_ones(model):
    found = fracsweep.prcc(model(LINEAR), T, factors=["a", "b", "c"], samples=500).sel(
        output="final"
    )
    assert found.prcc_low[0] > 0.9
    assert found.prcc_high[1] < -0.9
    assert found.p_value[2] > 0.01


@pytest.mark.parametrize("alpha", [0.3, 0.8, 0.999, 1])
def test_trajectory_elasticities_match_a_closed_form(model, alpha):
    found = fracsweep.elasticity(model(DECAY), T[1:], alpha=alpha)
    t, n = T[1:, None], np.arange(150)
    terms = (-0.7 * t**alpha) ** n / gamma(alpha * n + 1)
    y = mittag_leffler(-0.7 * T[1:] ** alpha + 0j, alpha, 1).real
    expected = {
        "y0": np.ones(4),
        "k": (terms * n).sum(1) / y,
        "alpha": (terms * alpha * n * (np.log(t) - digamma(alpha * n + 1))).sum(1) / y,
    }
    for name, index in expected.items():
        np.testing.assert_allclose(found.trajectory.sel(parameter=name)[0], index, atol=1e-7)
        assert found.final.sel(parameter=name) == pytest.approx(index[-1], abs=1e-7)


def test_elasticities_of_the_outcomes_match_a_closed_form(model):
    text = """
        compartments: {x: 1, y: 0}
        parameters: {k: 2}
        equations: {x: -k*x, y: x - k*y}
        infected: [y]
    """
    found = fracsweep.elasticity(model(text), [0, 30]).sel(parameter="k")
    # y = t exp(-k t) peaks at 1/(k e) when t = 1/k, and its integral is 1/k^2.
    np.testing.assert_allclose([found.peak, found.peak_time, found.burden], [-1, -1, -2], atol=1e-6)
    assert found.final == pytest.approx(-60, rel=1e-6)


def test_thresholds_come_as_a_labelled_dataset():
    beta = xr.DataArray([0.4, 0.8], dims="beta")
    found = fracsweep.thresholds("childhood_sir", alpha=[0.5, 1], parameters={"beta": beta, "P": 0})
    assert found.endemic.dims == ("cell", "beta", "compartment")
    np.testing.assert_allclose(found.R0[0], beta / 0.43)
    assert found.critical_vaccination.sel(beta=0.8)[1] == pytest.approx(0.4625)


def test_an_elasticity_at_a_corner_is_nan(model):
    text = "{compartments: {y: 1}, parameters: {date: 30}, equations: {y: -0.2*step(t - date)*y}}"
    found = fracsweep.elasticity(model(text), [29, 30, 31]).sel(parameter="date")
    np.testing.assert_allclose(found.trajectory[0], [0, np.nan, 6], atol=1e-6)
    assert "no derivative" in found.attrs["notes"]
