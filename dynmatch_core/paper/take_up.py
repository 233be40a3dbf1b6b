"""Who chose flash divorce: the take-up regression, as a logit and as a linear model."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.special import expit

from .._checks import Array
from ..errors import ConvergenceError, InputError

__all__ = ["fit_take_up"]

_MOST_STEPS = 35  # With a perfect predictor, the steps never shrink.


def fit_take_up(divorces: pd.DataFrame, *, outcome: str = "flash") -> pd.DataFrame:
    r"""Regress take-up on every other column, by a logit and by least squares.

    A logit's coefficients are in log odds. Its *average marginal effects* are in probability, like
    a linear model's coefficients: for a number :math:`x_k`, the mean of
    :math:`\partial \Pr(y = 1) / \partial x_k`; for a category, the mean change in
    :math:`\Pr(y = 1)` from moving everybody from the first category to that one.

    Parameters
    ----------
    divorces : pandas.DataFrame
        A row for each divorce. Columns of text or of categories become dummies, and the first
        category is the reference.
    outcome : str, default "flash"
        The column that is 1 for take-up and 0 otherwise.

    Returns
    -------
    pandas.DataFrame
        A row for each ``(variable, category)``, where a number's category is ``""``. The columns
        are ``logit``, ``marginal_effect`` and ``linear``, each followed by its standard error
        (``logit_se`` and so on). The linear model's are robust to heteroskedasticity.

    Examples
    --------
    >>> kind = ["a"] * 10 + ["b"] * 10
    >>> table = pd.DataFrame({"flash": [1] + [0] * 9 + [1] * 4 + [0] * 6, "kind": kind})
    >>> fit_take_up(table).loc[("kind", "b"), ["marginal_effect", "linear"]].round(6).tolist()
    [0.3, 0.3]
    """
    chosen, design = _design(divorces, outcome)
    x = design.to_numpy()
    logit, covariance = _logit(chosen, x, outcome)
    effects, jacobian = _marginal_effects(design, logit)
    # Least squares is a weighted sum of the outcomes. Its variance is White's, in the form HC1.
    weights = np.linalg.pinv(x)
    linear = weights @ chosen
    variance = weights**2 @ (chosen - x @ linear) ** 2 * len(x) / (len(x) - len(linear))
    columns = {
        "logit": logit,
        "logit_se": np.sqrt(np.diag(covariance)),
        "marginal_effect": effects,
        "marginal_effect_se": np.sqrt(np.sum(jacobian @ covariance * jacobian, axis=1)),
        "linear": linear,
        "linear_se": np.sqrt(variance),
    }
    return pd.DataFrame(columns, index=design.columns)


def _logit(chosen: Array, x: Array, outcome: str) -> tuple[Array, Array]:
    """Return the logit's coefficients, by Newton's method, and their covariance."""
    params = np.zeros(x.shape[1])
    with suppress(np.linalg.LinAlgError):
        for _ in range(_MOST_STEPS):
            chance = expit(x @ params)
            covariance = np.linalg.inv(x.T * (chance * (1 - chance)) @ x)
            step = covariance @ ((chosen - chance) @ x)
            params += step
            if np.abs(x @ step).max() < 1e-8:
                return params, covariance
    raise ConvergenceError(
        f"The logit did not converge: some columns predict {outcome!r} without error. Drop "
        "them, or merge small categories."
    )


def _marginal_effects(design: pd.DataFrame, params: Array) -> tuple[Array, Array]:
    """Return the average marginal effects and their derivatives in the logit's coefficients.

    statsmodels' `get_margeff` lets two categories of one variable hold at once, and needs memory
    for rows times coefficients squared.
    """
    x, size = design.to_numpy(), len(params)
    variables, categories = (design.columns.get_level_values(level) for level in (0, 1))
    index = x @ params
    chance = expit(index)
    slope = chance * (1 - chance)
    # The derivative of the mean slope in each coefficient.
    bend = (slope * (1 - 2 * chance)) @ x / len(x)
    effects, jacobian = np.full(size, np.nan), np.full((size, size), np.nan)
    for k, (variable, category) in enumerate(zip(variables[:-1], categories[:-1], strict=True)):
        if category == "":  # a number: its coefficient times the mean slope
            effects[k], jacobian[k] = params[k] * slope.mean(), params[k] * bend
            jacobian[k, k] += slope.mean()
        else:  # a category: put everybody in the first one, and then move them all to this one
            own = np.asarray(variables == variable)
            reference = index - x @ (params * own)
            off, on = expit(reference), expit(reference + params[k])
            effects[k] = np.mean(on - off)
            jacobian[k] = (on * (1 - on) - off * (1 - off)) @ x / len(x) * ~own
            jacobian[k, k] = np.mean(on * (1 - on))
    return effects, jacobian


def _design(divorces: pd.DataFrame, outcome: str) -> tuple[Array, pd.DataFrame]:
    """Return the outcome, and the regressors with the constant last."""
    if not isinstance(divorces, pd.DataFrame) or not divorces.columns.is_unique:
        raise InputError("divorces: give a DataFrame in which no two columns have the same name.")
    if outcome not in divorces:
        raise InputError(f"divorces: no column {outcome!r}. Add it, or name another as `outcome`.")
    for name, column in divorces.items():
        if (missing := column.isna() | column.isin([np.inf, -np.inf])).any():
            raise InputError(
                f"divorces, row with index {missing.idxmax()}, column {name!r}: the value is "
                "missing or infinite. Fill it in, give it a category of its own, or drop the row."
            )
    if set(divorces[outcome].unique()) != {0, 1}:
        raise InputError(f"divorces, column {outcome!r}: it must hold 0 and 1, and nothing else.")
    columns: dict[tuple[object, str], Array] = {}
    for name, column in divorces.drop(columns=outcome).items():
        if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
            columns[name, ""] = column.to_numpy(dtype=float)
            continue
        levels = column.astype("category").cat.remove_unused_categories().cat.categories
        if not 2 <= len(levels) <= 100:
            raise InputError(
                f"divorces, column {name!r}: it has {len(levels)} categories, and needs 2 to 100. "
                "Drop it, or make it a column of numbers."
            )
        columns |= {(name, str(level)): (column == level).to_numpy(float) for level in levels[1:]}
    columns["constant", ""] = np.ones(len(divorces))
    design = pd.DataFrame(columns).rename_axis(columns=["variable", "category"])
    # Collinear columns share an eigenvector whose eigenvalue is 0, whatever their units.
    gram = design.to_numpy().T @ design.to_numpy()
    norms = np.sqrt(np.diag(gram)).clip(min=1e-300)
    values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
    if values[0] < 1e-11:
        names = dict.fromkeys(name for name, _ in design.columns[np.abs(vectors[:, 0]) > 1e-4])
        raise InputError(f"divorces: the columns {list(names)} are collinear. Drop one of them.")
    return divorces[outcome].to_numpy(dtype=float), design
