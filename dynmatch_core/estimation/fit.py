"""The result of an estimate."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from .. import _checks, _display, _progress
from .._checks import Array
from .._display import estimates
from ..data.register import Register
from ..errors import InputError
from ..model.market import Market
from . import _wording, identification
from ._model_problem import ModelProblem
from ._sandwich import Sandwich
from .criterion import Problem
from .likelihood import Evaluation
from .model import Model
from .specification import Specification

__all__ = ["Fit", "Summary"]


@dataclass(frozen=True, repr=False)
class Summary(_display.Readable):
    """Sentences and tables that print as text, and show as HTML in a notebook."""

    parts: tuple[str | pd.DataFrame, ...]

    def _parts(self) -> tuple[str | pd.DataFrame, ...]:
        return self.parts


@dataclass(frozen=True, eq=False, repr=False)
class Fit(_display.Readable):
    """An estimated model. Both estimators return one.

    Standard errors are computed when first asked for. They measure sampling noise alone, with
    households and transitions as independent counts. In a population register that is tiny next
    to misspecification, and the same people appear every year.

    Attributes
    ----------
    converged : bool
        Whether the estimator met its stopping rule.
    iterations : int
        The steps that it took.
    method : str
        Which estimator it was.
    """

    _problem: Problem | ModelProblem
    _theta: Array
    converged: bool
    iterations: int
    method: str = "exact"
    _arbitrary: tuple[str, ...] = field(default=(), kw_only=True)  # see `unidentified`

    @property
    def register(self) -> Register:
        """The data."""
        return self._problem.register

    @property
    def specification(self) -> Specification | Model:
        """The model that was estimated."""
        return self._problem.specification

    @cached_property
    def _at(self) -> Evaluation:
        return self._problem.evaluate(self._theta)._replace(scores=np.empty(0))

    @cached_property
    def _sandwich(self) -> Sandwich:
        return Sandwich(self._problem, self._theta)

    def _series(self, values: Array, name: str) -> "pd.Series[float]":
        return pd.Series(values, pd.Index(self._problem.labels, name="parameter"), name=name)

    def _square(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self.params.index, self.params.index)

    @property
    def params(self) -> "pd.Series[float]":
        """The free parameters. `to_frame` lists the fixed ones too."""
        return self._series(self._problem.parameters.natural(self._theta), "estimate")

    @property
    def loss(self) -> float:
        """The conditional Kullback-Leibler divergence on the exact path, summed over the years."""
        return self._at.loss

    @property
    def gradient(self) -> "pd.Series[float]":
        """The loss's gradient, with the scales in logs."""
        return self._series(self._at.gradient, "gradient")

    @property
    def hessian(self) -> pd.DataFrame:
        """The loss's Hessian, with the scales in logs. For a `Model` it is the expected one."""
        return self._square(self._sandwich.hessian)

    @property
    def covariance(self) -> pd.DataFrame:
        """The sandwich covariance of `params`."""
        slope = np.where(self._problem.parameters.is_scale, self.params, 1.0)
        return self._square(self._sandwich.covariance * np.outer(slope, slope))

    @property
    def std_errors(self) -> "pd.Series[float]":
        """Sandwich standard errors.

        They allow for each couple being counted twice, and for the noise in the kernels, the
        entry, the first matching and the jumps. For a `Model`, the part that comes through its path
        is found from a sample of the counts' changes if they are many, to within about 7%.
        """
        return self._series(np.sqrt(np.diag(self.covariance)), "std_error")

    @property
    def variance_shares(self) -> pd.DataFrame:
        """The share of each parameter's variance that each source of noise causes."""
        parts = pd.DataFrame(self._sandwich.sources, self.params.index)
        return parts.div(parts.sum(axis=1), axis=0)

    @property
    def weak(self) -> list[str]:
        """The parameters that the data barely identify.

        Such a parameter can move by 0.5 (in logs, for a scale), with the others following, before
        the loss in the cells that it moves rises by 5%.
        """
        return list(self.params.index[self._diagnosis[0] > identification.REACH])

    @property
    def unidentified(self) -> list[str]:
        """The singles' payoffs that were to be estimated, and that the data do not identify.

        Some can take any value, with the surpluses making up for it. Just enough of those are
        held at 0. For others the loss does curve, but by less than ten times what sampling noise
        in the kernels would cause. Their estimates and standard errors cannot be trusted.
        """
        singles = self.params.index[self._problem.parameters.is_single]
        noise = singles[self._diagnosis[1] < identification.STRONG]
        return list(dict.fromkeys([*self._arbitrary, *noise]))

    @cached_property
    def _diagnosis(self) -> tuple[Array, Array]:
        """The reach of each free parameter, and the strength of each free single's payoff."""
        problem = self._problem
        with _progress.task("Checking identification", problem.progress):
            # The scores are large, so the fit does not keep them, nor the problem after this.
            at = self._at._replace(scores=problem.evaluate(self._theta).scores)
            problem.forget()
            reach = identification.reach(problem, at, at.information)
            # The expected Hessian is free, but misleads if the fit is poor. In doubt, pay for more.
            if isinstance(problem, Problem) and (reach > identification.REACH / 2).any():
                reach = identification.reach(problem, at, self._sandwich.hessian)
            if isinstance(problem, Problem) and problem.parameters.is_single.any():
                return reach, identification.strength(problem, self._theta, at)
            return reach, np.empty(0)

    @property
    def markets(self) -> dict[str, Market]:
        """Each regime's market. A trend is at its last value. With waves, a period is a wave."""
        return {r: self._problem.markets(self._theta, r)[-1] for r in self._problem.flows}

    def market(self, regime: str, year: int) -> Market:
        """A regime's market in one year. Outside the register's years, a trend stands still."""
        if regime not in (known := list(self._problem.flows)):
            raise InputError(f"The register has no regime {regime!r}. It has {known}.")
        markets = self._problem.markets(self._theta, regime)
        offset = (_checks.whole("year", year, 0) - self.register.years[0]) // self.register.step
        return markets[min(max(offset, 0), len(markets) - 1)]

    @property
    def predicted(self) -> Array:
        """The model's households, in the shape of `Register.matches`. Year one is as observed."""
        later = self._problem.cells.scatter(np.exp(self._at.log_matching.clip(-700)))
        return np.concatenate([self.register.matches[:1], later * self.register.population])

    def fitted(self) -> pd.DataFrame:
        """The fit by year and cell: year, man, woman, observed, predicted and loss.

        The last is the cell's part of the criterion. It is never negative, and sums to `loss`,
        but for the part that a `Model` has in the transitions.
        """
        problem, register = self._problem, self.register
        frame = _display.by_cell(
            register.types_men,
            register.types_women,
            problem.cells.feasible,
            observed=register.matches[1:],
            predicted=self.predicted[1:],
            loss=problem.cells.scatter(problem.loss_by_year(self._at)),
        )
        frame.insert(0, "year", register.years[1 + frame.pop("period").to_numpy()])
        return frame

    def to_frame(self) -> pd.DataFrame:
        """Every parameter: its estimate, std_error and status.

        The status is "free", "fixed", "Lemma 1" or "not identified".
        """
        if isinstance(self._problem, ModelProblem):
            every = pd.Series(self._problem.values(self._theta), name="estimate", dtype=float)
            state = np.where(every.index.isin(self.params.index), "free", "fixed")
            table = every.rename_axis("parameter").to_frame()
            return table.assign(std_error=self.std_errors, status=state)
        parameters = self._problem.parameters
        values = parameters.values(self._theta)
        status = np.where(parameters.free.any(axis=1), "free", "fixed")
        status = np.where(np.isin(parameters.group, self.unidentified), "not identified", status)
        natural = np.exp(values, out=values.copy(), where=parameters.kinds == "scale")
        errors = self.std_errors.reindex(parameters.group).to_numpy()
        columns = {"estimate": natural, "std_error": errors, "status": status}
        frame = pd.DataFrame(columns, pd.Index(parameters.names, name="parameter"))
        # A psi from Lemma 1 is no parameter of its own, but follows from the scales.
        psi = self.terms().query("term == 'psi'").to_numpy()
        found = {(man, woman): [value, error, "Lemma 1"] for man, woman, _, value, error in psi}
        for cell in np.flatnonzero(parameters.jump_cells.any(axis=0)):
            frame.loc[f"psi {parameters.couple_names[cell]}"] = found[parameters.pairs[cell]]
        return frame

    def terms(self) -> pd.DataFrame:
        """Each couple's surplus, trend and psi: man, woman, term, estimate and std_error."""
        if isinstance(self._problem, ModelProblem):
            raise InputError("A Model's surplus has no terms. See to_frame(), or markets.")
        found = self._sandwich
        return self._problem.parameters.terms(self._theta, found.covariance, found.with_jumps)

    def surplus_table(self, digits: int = 2) -> pd.DataFrame:
        """The surplus in the paper's layout, as in ``1.64 - 0.12 d``.

        Below each formula are its terms' standard errors, as in ``(level 0.031, d 0.005)``.
        """
        men, women = self.register.types_men, self.register.types_women
        return estimates.table(men, women, self.terms(), _checks.whole("digits", digits, 0, 12))

    def to_latex(self, digits: int = 2) -> str:
        """`surplus_table`, the singles' payoffs, the scales and the loss as a LaTeX tabular.

        With a basis of matrices, or a `Model`, it lists the parameters of `to_frame` instead.
        """
        listed = estimates.listing(self.to_frame(), _checks.whole("digits", digits, 0, 12))
        loss = f"conditional KL: {self.loss:.3g}"
        if isinstance(self.specification, Model) or not isinstance(self.specification.basis, str):
            return estimates.latex(listed, listed[:0], loss)
        notes = listed.filter(regex="^(single|scale) ", axis=0)
        return estimates.latex(self.surplus_table(digits), notes, loss)

    @property
    def _steps(self) -> str:
        return "1 step" if self.iterations == 1 else f"{self.iterations} steps"

    def doubts(self) -> list[str]:
        """What the estimator warned of, and the summary repeats."""
        found = []
        if not self.converged:
            found.append(
                f"The estimate stopped after {self._steps} without converging. Allow more steps, "
                "or hold fixed a parameter that runs away, such as a scale near 0."
            )
        if isinstance(self._problem, ModelProblem):
            found += _wording.drift(self.register, self.predicted)
        text, in_doubt = _wording.empty_cells(self._problem)
        found += [text] if in_doubt else []
        free = self._problem.labels
        return found + _wording.doubts(free, self._arbitrary, self.unidentified, self.weak)

    def summary(self) -> Summary:
        """The estimates, convergence, the Hessian's conditioning, and the fit by year and cell."""
        fitted = self.fitted()
        misfit = fitted.assign(cell=fitted.man + "-" + fitted.woman, loss=fitted.loss * 1e6)
        worst = misfit.groupby("cell").loss.sum().nlargest(12).index
        shown = misfit[misfit.cell.isin(worst)]
        by_year = shown.pivot_table("loss", "year", "cell", aggfunc="sum", sort=False)
        by_year["all"] = misfit.groupby("year").loss.sum()
        title = "Loss by year and cell, in millionths (the 12 largest cells at most):"
        return Summary((*self._parts(), title, by_year.round(2)))

    def _parts(self) -> list[str | pd.DataFrame]:
        years, outcome = self.register.years, "Converged" if self.converged else "NOT converged"
        heading = (
            f"Conditional KL {self.loss:.4g} on {years[0]}-{years[-1]}, {self.method} estimator. "
            f"{outcome} after {self._steps}."
        )
        if len(self.params):  # Whether the estimate is at a minimum, and how sharp a one.
            curvature = np.linalg.eigvalsh(self.hessian)
            condition = np.abs(curvature).max() / np.abs(curvature).min()
            heading += (
                f" Largest gradient {self.gradient.abs().max():.1e}. Hessian eigenvalues from "
                f"{curvature[0]:.2g} to {curvature[-1]:.2g} (condition number {condition:,.0f})."
            )
        sentences = [heading, *self.doubts(), *_wording.remarks(self._problem, self.unidentified)]
        return [*sentences, self.to_frame().rename_axis(None)]
