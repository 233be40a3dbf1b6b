"""Sinkhorn's matrix scaling: the layer that turns any logits into a feasible matching."""

import math
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from .. import _checks
from ..errors import ConvergenceError, InputError

__all__ = ["sinkhorn"]

TOLERANCE, MAX_ITERATIONS = 1e-11, 2000
_LONGEST_STEP = 30.0  # in logs
_STEPS_OUTSIDE_LOGS = 10  # so many of the longest steps cannot overflow a row's factor
_RIDGE = 1e-13  # keeps Newton's system regular when no single is left to absorb a change


def sinkhorn(
    logits: Tensor | ArrayLike,
    men: Tensor | ArrayLike,
    women: Tensor | ArrayLike,
    *,
    iterations: int | None = None,
    newton: bool = False,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Tensor:
    r"""Scale ``exp(logits)`` until it uses up every man and woman (the paper's Algorithm 2).

    The result is

    .. math::

        \mu_{mf} = e^{L_{mf} + a_m + b_f}, \quad
        \mu_{m0} = e^{L_{m0} + a_m}, \quad
        \mu_{0f} = e^{L_{0f} + b_f},

    where :math:`a` and :math:`b` make each man's row sum to :math:`M_m` and each woman's column
    to :math:`F_f`. The singles' row and column have no margin of their own. The work is done in
    logs and in float64, and the result is differentiable in all three arguments.

    Parameters
    ----------
    logits : (..., X+1, Y+1)
        :math:`L`, with singles in the last column and row. ``-inf`` marks a cell that must stay
        empty. The corner is ignored.
    men, women : (..., X) and (..., Y)
        The masses :math:`M` and :math:`F`. Zeros are allowed. Leading axes broadcast.
    iterations : int, optional
        Run exactly this many sweeps, each over the rows and then the columns, and check nothing:
        the women's margins then hold and the men's nearly do. By default the sweeps run to
        ``tolerance``, each followed by a Newton step, as sweeps alone crawl when few are single.
    newton : bool
        Make the fixed ``iterations`` Newton steps, which follow two sweeps. Training does this.
    tolerance : float
        The largest error in a margin, relative to that margin.
    max_iterations : int
        How many sweeps may be spent on reaching ``tolerance``.

    Returns
    -------
    Tensor, (..., X+1, Y+1)
        The matching, in float64.

    Raises
    ------
    InputError
        For a wrong shape, a NaN, a negative mass, or a batch that would need over 4 GB.
    ConvergenceError
        If the margins miss ``tolerance``.

    Examples
    --------
    With equal logits, couples equal single men times single women: here 1 = 1 x 1.

    >>> from dynmatch_core import neural
    >>> neural.sinkhorn([[0.0, 0.0], [0.0, 0.0]], men=[2.0], women=[2.0]).numpy().round(9)
    array([[1., 1.],
           [1., 0.]])
    """
    logits, men, women = _checked(logits, men, women)
    tolerance = _checks.number("tolerance", tolerance, 1e-15, 1)
    max_iterations = _checks.whole("max_iterations", max_iterations, 1)
    iterations = None if iterations is None else _checks.whole("iterations", iterations, 1)

    logits, some_men, some_women, present = _set_aside_the_absent(logits, men, women)
    if iterations is None:
        scaled = log_matching(logits, some_men, some_women, max_iterations, tolerance)
    elif newton:
        scaled = log_matching(logits, some_men, some_women, iterations)
    else:
        scaled = logits
        for _ in range(iterations):
            scaled = _sweep(scaled, some_men.log(), some_women.log())
    return scaled.exp() * present


def log_matching(
    logits: Tensor, men: Tensor, women: Tensor, iterations: int, tolerance: float | None = None
) -> Tensor:
    """Return the log of the scaled matrix, for positive masses and a corner of ``-inf``.

    Without a tolerance, as in training, two sweeps are followed by exactly ``iterations`` Newton
    steps. Either way the iterations are not kept for autograd: derivatives come from the implicit
    function theorem at the last one.
    """
    # 1. Find the matching, without a graph.
    with torch.no_grad():
        log_men, log_women = men.log(), women.log()
        scaled = _sweep(_sweep(logits, log_men, log_women), log_men, log_women)
        if tolerance is None:
            for left in range(iterations, 0, -_STEPS_OUTSIDE_LOGS):
                scaled = _newton(scaled, men, women, min(left, _STEPS_OUTSIDE_LOGS))
        else:
            for _ in range(iterations):
                scaled = _sweep(_newton(scaled, men, women, 1), log_men, log_women)
                if (error := _margin_error(scaled, men)) <= tolerance:
                    break
            else:
                raise ConvergenceError(
                    f"Sinkhorn's scaling still misses a margin by a share of {error:.1e} after "
                    f"{iterations} iterations; the tolerance is {tolerance:g}. If some types "
                    "cannot stay single, check that the margins can be met at all. Otherwise "
                    "raise max_iterations."
                )
    if not (torch.is_grad_enabled() and any(x.requires_grad for x in (logits, men, women))):
        return scaled

    # 2. Attach derivatives. At the solution a Newton step moves nothing, but its derivative is
    # the solution's. `x - x.detach()` is a zero that carries the derivative of x.
    closed = logits.isinf()
    finite = logits.masked_fill(closed, 0.0)
    steps = 1 if tolerance is None else 2  # each tracked step makes one more derivative exact
    tracked = _newton(scaled + (finite - finite.detach()), men, women, steps, track=True)
    tracked = tracked.masked_fill(closed, 0.0)
    return scaled + (tracked - tracked.detach())


def _pad(vector: Tensor) -> Tensor:
    """Append the 0 that leaves the singles' own row or column unscaled."""
    return torch.nn.functional.pad(vector, (0, 1))


def _sweep(scaled: Tensor, log_men: Tensor, log_women: Tensor) -> Tensor:
    """Fit the rows and then the columns, in logs (eq-sinkhorn-logs)."""
    scaled = scaled + _pad(log_men - scaled[..., :-1, :].logsumexp(-1))[..., None]
    return scaled + _pad(log_women - scaled[..., :-1].logsumexp(-2))[..., None, :]


def _newton(
    scaled: Tensor, men: Tensor, women: Tensor, steps: int, *, track: bool = False
) -> Tensor:
    """Take Newton steps on the rows' factors, refitting the columns after each.

    A sweep has already brought every cell below its margins, so plain exponentials are safe.
    With ``track`` the rows' present sums count as their margins. Nothing then moves, however far
    the scaling is from converging, and the steps carry only derivatives.
    """
    cells = scaled.exp()
    couples, lone_men, lone_women = cells[..., :-1, :-1], cells[..., :-1, -1:], cells[..., -1:, :-1]
    men, women = men[..., None], women[..., None, :]
    diagonal = (1 + _RIDGE) * torch.eye(men.shape[-2], dtype=men.dtype, device=men.device)
    rows = torch.ones_like(men)
    for done in range(steps):
        # 1. Fit the columns: split each type of woman among partners. Then count the men in use.
        hers = couples * rows
        hers = hers / (hers.sum(-2, keepdim=True) + lone_women)
        his = hers * women
        totals = (his.sum(-1, keepdim=True) + lone_men * rows).clamp(min=1e-200)
        if track and done == 0:
            men = men / men.detach() * totals.detach()
        # 2. The slope of the rows' log sums in their log factors. A larger factor fills its own
        # row, and draws women from every row that shares them.
        jacobian = diagonal - (his / totals).detach() @ hers.detach().mT
        step = torch.linalg.solve_ex(jacobian, (men - totals) / totals.detach())[0]
        if not track:
            # 3. On sums of exponentials a step whose largest entry is r is safe once shrunk to
            # log(1 + r), so no line search is needed.
            reach = step.abs().amax(-2, keepdim=True).clamp(min=1e-300)
            step = step * (reach.log1p().clamp(max=_LONGEST_STEP) / reach)
        rows = rows * step.exp()
    # Fit the columns a last time, and go back to logs.
    columns = women / ((couples * rows).sum(-2, keepdim=True) + lone_women)
    return scaled + _pad(rows.log().mT).mT + _pad(columns.log())


def _margin_error(scaled: Tensor, men: Tensor) -> float:
    """The largest relative error in a row. The columns were fitted last, so they have none."""
    error = (scaled[..., :-1, :].exp().sum(-1) / men.detach() - 1).abs()
    return float(error.max()) if error.numel() else 0.0


def _set_aside_the_absent(
    logits: Tensor, men: Tensor, women: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Make each type without mass one lone single, so that no logarithm sees a zero."""
    rows, columns = _pad(men == 0)[..., None], _pad(women == 0)[..., None, :]
    absent = rows | columns
    # Open the singles' cell of an absent type, and close its couples. The corner is always closed.
    logits = logits.masked_fill(absent, 0.0)
    logits[..., :-1, :-1].masked_fill_(absent[..., :-1, :-1], -math.inf)
    logits[..., -1, -1] = -math.inf
    closed = logits.isinf()
    for name, stuck in (("men", closed[..., :-1, :].all(-1)), ("women", closed[..., :-1].all(-2))):
        if stuck.any():
            raise InputError(
                f"logits leave no cell open to the {name} of type {int(stuck.nonzero()[0, -1])} "
                "(counting from 0), who have mass. Give their singles' cell a finite logit."
            )
    return logits, men.masked_fill(men == 0, 1.0), women.masked_fill(women == 0, 1.0), ~absent


def _as_tensor(name: str, value: Tensor | ArrayLike, device: torch.device | None) -> Tensor:
    """Convert an argument to float64, keeping a tensor's graph."""
    if not isinstance(value, Tensor):
        value = torch.from_numpy(np.array(_checks.numbers(name, value), order="C"))
    return value.to(device=device, dtype=torch.float64)


def _in_order(name: str, masses: Any, axis: pd.Index) -> Any:
    """Put labelled masses in the order of one axis of labelled logits, which ends in singles."""
    if isinstance(masses, pd.Series) and not isinstance(axis, pd.RangeIndex):
        return _checks.array(name, masses, [tuple(map(str, axis[:-1]))])
    return masses


def _checked(
    logits: Tensor | ArrayLike, men: Tensor | ArrayLike, women: Tensor | ArrayLike
) -> tuple[Tensor, Tensor, Tensor]:
    """The three arguments as float64 tensors with the same leading axes."""
    if isinstance(logits, pd.DataFrame):
        men, women = _in_order("men", men, logits.index), _in_order("women", women, logits.columns)
    device = next((x.device for x in (logits, men, women) if isinstance(x, Tensor)), None)
    men, women = _as_tensor("men", men, device), _as_tensor("women", women, device)
    for name, masses in (("men", men), ("women", women)):
        if masses.ndim == 0 or masses.shape[-1] == 0:
            raise InputError(f"{name} must hold one mass for each type, such as [0.3, 0.2].")
        if not (masses.isfinite() & (masses >= 0)).all():
            raise InputError(f"{name} holds a negative, infinite or missing mass. Use 0 for none.")
    shape = (men.shape[-1] + 1, women.shape[-1] + 1)
    if not isinstance(logits, Tensor):  # a tensor is converted only once its size has passed
        logits = _as_tensor("logits", logits, device)
    if tuple(logits.shape[-2:]) != shape:
        raise InputError(
            f"logits has shape {tuple(logits.shape)}, but its last two axes must be {shape}: a row "
            "for each type of man, a column for each type of woman, and one of each for singles."
        )
    try:
        batch = np.broadcast_shapes(logits.shape[:-2], men.shape[:-1], women.shape[:-1])
    except ValueError:
        raise InputError(
            f"The leading axes of logits {tuple(logits.shape)}, men {tuple(men.shape)} and women "
            f"{tuple(women.shape)} do not broadcast. Give each the same batch axes, or none."
        ) from None
    cells = math.prod(batch) * shape[0] * max(shape)
    _checks.refuse_large(f"Scaling {cells:,} cells", 100 * cells, "Scale the batch in parts.")
    logits = _as_tensor("logits", logits, device)
    if (logits.isnan() | logits.isposinf()).flatten(-2)[..., :-1].any():  # but for the corner
        raise InputError("logits holds NaN or +inf. Use -inf for a cell that must stay empty.")
    return logits.expand(*batch, *shape), men.expand(*batch, -1), women.expand(*batch, -1)
