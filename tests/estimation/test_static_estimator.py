"""One year's surplus, estimated."""

import re
import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize
from scipy.stats import chi2

import dynmatch_core as dm
from dynmatch_core import _checks
from dynmatch_core.paper import public

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
both_methods = pytest.mark.parametrize("method", ["moments", "likelihood"])


def gap_basis(x, y):
    gap = np.subtract.outer(np.linspace(0, 1, x), np.linspace(0, 1, y))
    return {"constant": np.ones((x, y)), "gap": gap, "distance": np.abs(gap)}


def equilibrium(basis, params, men, women):
    return dm.solve_static(np.tensordot(params, list(basis.values()), 1), men, women).matching


def margins(table):
    return table[:-1].sum(axis=1), table[:, :-1].sum(axis=0)


def design(basis):
    """The regressors of the couples and then of the singles, and each household's size."""
    k, x, y = np.shape(basis)
    couples = [[*np.eye(x)[m], *np.eye(y)[f], *basis[:, m, f]] for m, f in np.ndindex(x, y)]
    size = np.repeat([2, 1], [x * y, x + y])
    return np.vstack([couples, np.eye(x + y, x + y + k)]) / size[:, None], size


def flat(table):
    return np.concatenate([table[:-1, :-1].ravel(), table[:-1, -1], table[-1, :-1]])


# No three coefficients fit this table. It has empty couples, and a type without singles.
ROUGH = np.array([[40, 3, 0, 20], [9, 55, 30, 0], [0, 21, 8, 70], [2, 0, 33, 15], [30, 9, 44, 0.0]])
BASIS = gap_basis(4, 3)


@both_methods
def test_an_exact_matching_gives_back_its_coefficients(method):
    table = equilibrium(BASIS, [1, -2, -5], [1, 2, 3, 4], [4, 1, 2])
    fit = dm.estimate_static(table, BASIS, method, sample_size=1e6)
    assert_allclose(fit.params, [1, -2, -5], atol=1e-9)
    assert_allclose(fit.predicted, table, rtol=1e-9)
    assert fit.deviance < 1e-5 and fit.p_value == pytest.approx(1)


def test_moment_matching_is_a_poisson_regression():
    regressors, size = design(np.array(list(BASIS.values())))
    poisson = sm.GLM(flat(ROUGH), regressors, sm.families.Poisson(), var_weights=size)
    expected, fit = poisson.fit(tol=1e-13), dm.estimate_static(ROUGH, BASIS)
    assert_allclose(fit.params, expected.params[-3:], atol=1e-9)
    assert_allclose(flat(fit.predicted), expected.fittedvalues, rtol=1e-9)


def test_the_likelihood_is_at_the_maximum_that_scipy_finds():
    shares = flat(ROUGH) / ROUGH.sum()

    def loss(params):
        fitted = flat(equilibrium(BASIS, params, *margins(ROUGH)))
        return -shares @ np.log(fitted / fitted.sum())

    best = minimize(loss, np.zeros(3), jac="3-point", tol=1e-8)
    fit = dm.estimate_static(ROUGH, BASIS, "likelihood")
    assert_allclose(fit.params, best.x, atol=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-10)
    assert fit.log_likelihood > dm.estimate_static(ROUGH, BASIS).log_likelihood
    seen = shares[shares > 0]
    deviance = 2 * ROUGH.sum() * (seen @ np.log(seen) + best.fun)
    assert (fit.deviance, fit.degrees_of_freedom) == (pytest.approx(deviance), 12 - 3)
    assert fit.aic == pytest.approx(2 * ROUGH.sum() * best.fun + 6)
    assert fit.bic == pytest.approx(2 * ROUGH.sum() * best.fun + 3 * np.log(ROUGH.sum()))


@both_methods
def test_the_covariance_is_the_delta_methods_even_if_the_basis_is_wrong(method):
    expected = np.zeros((3, 3))
    for cell in map(tuple, np.argwhere(ROUGH)):
        nudge = np.zeros_like(ROUGH)
        nudge[cell] = 1e-3
        up, down = (
            dm.estimate_static(table, BASIS, method, sample_size=1).params
            for table in (ROUGH + nudge, ROUGH - nudge)
        )
        expected += ROUGH[cell] * np.outer(up - down, up - down) / 2e-3**2
    assert_allclose(dm.estimate_static(ROUGH, BASIS, method).covariance, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("types", "households", "method"), [(4, 100_000, "likelihood"), (25, 3000, "moments")]
)
def test_intervals_cover_in_large_and_in_mostly_empty_tables(types, households, method):
    basis, truth, rng = gap_basis(types, types), [-8, 1, -8], np.random.default_rng(0)
    mu = equilibrium(basis, truth, np.linspace(1, 2, types), np.linspace(2, 1, types))
    tables = rng.multinomial(households, mu.ravel() / mu.sum(), 300).reshape(-1, *mu.shape)
    fits = [dm.estimate_static(table, basis, method) for table in tables]
    covered = np.mean([abs(fit.params - truth) < 1.96 * fit.std_errors for fit in fits], axis=0)
    assert 0.92 <= covered.min() <= covered.max() <= 0.98
    p_values = np.array([fit.p_value for fit in fits])
    if types == 25:
        assert np.mean(tables == 0) > 0.6 and np.isnan(p_values).all()
    else:
        assert 0.02 <= np.mean(p_values < 0.05) <= 0.08
        assert p_values[0] == pytest.approx(chi2.sf(fits[0].deviance, 13))


def test_weighted_counts_take_the_errors_of_their_sample():
    plain = dm.estimate_static(ROUGH, BASIS)
    for weight in (50, 1 / ROUGH.sum()):
        fit = dm.estimate_static(weight * ROUGH, BASIS, sample_size=ROUGH.sum())
        assert_allclose(fit.to_frame(), plain.to_frame())
        assert_allclose([fit.bic, fit.deviance], [plain.bic, plain.deviance])
    with pytest.warns(dm.EstimationWarning, match="sample_size"):
        dm.estimate_static(ROUGH / 1000, BASIS)


def test_labelled_and_long_tables_align_with_the_basis():
    men, women, plain = [0, 1, 2, 3], list("abc"), dm.estimate_static(ROUGH, BASIS)
    table = pd.DataFrame(ROUGH, [*men, "single"], [*women, "single"])
    basis = {
        "constant": 1,
        "gap": pd.DataFrame(BASIS["gap"], men, women).iloc[::-1, ::-1],
        "distance": pd.DataFrame(BASIS["distance"], men, women).stack()[::-1],
    }
    for matching in (table.iloc[[4, 2, 0, 1, 3], ::-1], table.stack()[lambda count: count > 0]):
        fit = dm.estimate_static(matching, basis)
        assert_allclose(fit.to_frame(), plain.to_frame())
        masses = table.sum(axis=1)[:-1][::-1], table.sum()[:-1]
        cells = dm.solve_static(fit.surplus, *masses).to_frame().set_index(["man", "woman"])
        assert cells.mass["1", "c"] == pytest.approx(plain.predicted[1, 2])
    with pytest.raises(dm.InputError, match=r"distance.*NaN"):
        dm.estimate_static(table, basis | {"distance": basis["distance"].iloc[1:]})


@both_methods
def test_absent_types_and_impossible_couples_are_left_out(method):
    surplus = np.where(np.eye(4, 3), -np.inf, 1 - 2 * BASIS["gap"] - 5 * BASIS["distance"])
    table = dm.solve_static(surplus, [1, 2, 0, 4], [4, 1, 2]).matching
    fit = dm.estimate_static(table, BASIS, method, sample_size=1e4, feasible=np.isfinite(surplus))
    assert_allclose(fit.surplus, surplus, atol=1e-9)
    assert fit.degrees_of_freedom == 7 - 3


def test_the_units_of_a_basis_function_change_only_its_coefficient():
    fit = dm.estimate_static(ROUGH, BASIS | {"gap": 1e12 * BASIS["gap"]})
    assert_allclose(fit.params * [1, 1e12, 1], dm.estimate_static(ROUGH, BASIS).params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": BASIS | {"older": 2 * BASIS["gap"] + 1}}, "['constant', 'gap', 'older'] are co"),
        ({"basis": BASIS | {"never": 0}}, "['never'] are collinear, or 0"),
        ({"basis": BASIS | {"rare": ROUGH[:-1, :-1] == 0}}, "['rare'] run to infinity"),
        ({"basis": BASIS | {"seen": ROUGH[:-1, :-1] > 0}}, "['constant', 'seen'] run to infinity"),
        ({"basis": BASIS | {"keen": np.outer([0, 1, 0, 0], [1, 1, 1])}}, "['keen'] run to"),
        ({"basis": {"gap": np.ones((3, 4))}}, "basis['gap'] has shape (3, 4)"),
        ({"basis": np.ones((4, 3, 2))}, "basis must map names"),
        ({"method": "poisson"}, "one of ['moments', 'likelihood']"),
        ({"sample_size": 0}, "sample_size is 0"),
        ({"feasible": np.eye(4, 3)}, "couples ['0', '1'], which feasible rules out"),
        ({"matching": [[0, 5], [4, 0]], "basis": {"constant": 1}}, "no couples"),
    ],
)
def test_a_refusal_names_the_cause(options, message):
    with pytest.raises(dm.InputError, match=re.escape(message)):
        dm.estimate_static(**{"matching": ROUGH, "basis": BASIS} | options)


def test_a_coefficient_is_called_infinite_just_when_a_linear_programme_says_so():
    verdicts = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        table = rng.poisson(0.15, (5, 5)) + np.diag([1, 0, 0, 0, 0])
        table[:-1, -1], table[-1] = rng.integers(1, 5, 4), [*rng.integers(1, 5, 4), 0]
        basis = np.array([np.ones((4, 4)), *rng.normal(size=(4, 4, 4))])
        # Is there a direction that lowers some empty cells, and moves no other?
        cells, empty = design(basis)[0], flat(table) == 0
        zeros = np.zeros(len(cells))
        ray = linprog(
            cells[empty].sum(axis=0),
            cells[empty],
            zeros[empty],
            cells[~empty],
            zeros[~empty],
            (-1, 1),
        )
        verdicts.append(ray.fun < -1e-7)
        if verdicts[-1]:
            with pytest.raises(dm.InputError, match="infinity"):
                dm.estimate_static(table, dict(enumerate(basis)), "likelihood")
        else:
            fit = dm.estimate_static(table, dict(enumerate(basis)), "likelihood")
            assert np.isfinite(fit.std_errors).all()
    assert 3 < sum(verdicts) < 37


def test_a_fit_prints_its_coefficients_and_their_names_stay_text():
    fit = dm.estimate_static([[40, 20], [20, 0]], {"<b>all</b>": 1})
    # The variance of log(40**2 / 20 / 20) is 4 / 40 + 1 / 20 + 1 / 20.
    assert_allclose(fit.to_frame().iloc[0, :2], [np.log(4), np.sqrt(0.2)])
    assert all(part in repr(fit) for part in ("<b>all</b>", "1.3863", "0.4472", "80 households"))
    assert "&lt;b&gt;all" in fit._repr_html_()


@pytest.mark.parametrize(("x", "y", "k"), [(200, 200, 8), (400, 5, 1), (15, 15, 200)])
def test_a_fit_takes_no_more_memory_than_its_refusal_reckons(monkeypatch, x, y, k):
    rng, sizes = np.random.default_rng(0), []
    table, basis = rng.poisson(50, (x + 1, y + 1)), dict(enumerate(rng.normal(size=(k, x, y))))
    table[-1, -1] = 0
    monkeypatch.setattr(_checks, "refuse_large", lambda _, size, __: sizes.append(size))
    tracemalloc.start()
    dm.estimate_static(table, basis, "likelihood")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(sizes) / 4 < peak < max(sizes)


def test_past_its_stated_limit_it_refuses_before_it_reads_the_basis():
    limit = int(re.search(r"([\d,]+) types a side", dm.estimate_static.__doc__)[1].replace(",", ""))
    for types, message in [(limit, "real numbers"), (round(1.1 * limit), "GB")]:
        table = np.ones((types + 1, types + 1))
        table[-1, -1] = 0
        with pytest.raises(dm.InputError, match=message):
            dm.estimate_static(table, dict.fromkeys(range(30)))


@pytest.mark.skipif(
    not all(map(public.find, ["marr.txt", "n_avail.txt", "n_singles.txt"])),
    reason="needs Choo and Siow's US marriages: run `make data`",
)
def test_galichon_and_salanies_thirty_coefficients_are_reproduced():
    # Quoted from Results/homoskedastic/estimates.txt in bsalanie/CupidRestudCode, commit d32eb4f.
    theirs, errors = np.array(
        [
            *[(-7.868, 0.078), (-0.221, 0.090), (-1.868, 0.332), (-1.260, 0.383), (-0.736, 0.681)],
            *[(1.696, 0.728), (1.321, 0.619), (-3.316, 0.721), (0.170, 0.193), (0.587, 0.265)],
            *[(-0.428, 0.215), (1.248, 0.295), (3.324, 0.703), (1.044, 0.809), (-0.543, 1.056)],
            *[(-0.760, 1.162), (-1.601, 0.703), (-0.097, 0.820), (-0.647, 0.171), (1.625, 0.238)],
            *[(-0.597, 0.127), (-2.738, 0.193), (-0.997, 0.339), (4.412, 0.416), (0.432, 0.397)],
            *[(-0.699, 0.478), (0.824, 0.218), (-1.653, 0.272), (0.092, 0.053), (0.062, 0.062)],
        ]
    ).T
    us, age = public.us_marriages(), (np.arange(16, 41) - 28) / np.sqrt(52)
    men, women = us.men.to_numpy()[:25], us.women.to_numpy()[:25]
    table = np.pad(us.marriages.to_numpy()[:25, :25], (0, 1))
    table[:-1, -1], table[-1, :-1] = men - margins(table)[0], women - margins(table)[1]
    basis = {
        f"{m}{n}{d}": np.outer(age**m, age**n) * (age[:, None] <= age) ** d
        for m, n, d in product(range(3), range(5), range(2))
    }
    fit = dm.estimate_static(table, basis, "likelihood")
    assert (abs(fit.params - theirs) < 0.4 * errors).all()
    # Even these nearly collinear functions give the Poisson regression's answer.
    regressors, size = design(np.array(list(basis.values())))
    poisson = sm.GLM(flat(table), regressors, sm.families.Poisson(), var_weights=size).fit()
    assert_allclose(
        dm.estimate_static(table, basis).params, poisson.params[-30:], atol=1e-6, rtol=0
    )
    # On our copy of the table, their coefficients are all but as likely as ours.
    fitted = flat(equilibrium(basis, theirs, men, women))
    at_theirs = flat(table) @ np.log(fitted / fitted.sum()) / table.sum()
    assert 0 < fit.log_likelihood - at_theirs < 1e-6
