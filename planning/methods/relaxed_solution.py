"""`RelaxedSolution`, which a relaxed model returns, and the reading of `plan`'s argument `relaxed`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.checks import finite_array
from banditplan_base.errors import InputError
from planning.methods.request import Request
from planning.model.inputs.containers import column
from planning.model.inputs.names import look_up
from planning.model.problems import Problem, alignment_of, instance_of
from planning.model.solver_protocol import Method
from planning.relaxation.open.points import relaxed_point


@dataclass(frozen=True, eq=False, repr=False)
class RelaxedSolution:
    """An optimal solution of a `RelaxedModel`. Give it to `plan` as `relaxed`, to round it into a schedule.

    Attributes
    ----------
    value : float
        The objective's value. Unless that was replaced, it is a total over the horizon, or else per round.
    rates : ndarray
        Each arm's plays per round, in the arms' order.
    x : ndarray
        For recharging arms, `x[i, τ - 1]` is arm i's plays per round at the age τ. Otherwise it is `rates`.
    names : tuple of str
        The arms' names.
    is_bound : bool
        Whether `value` is an upper bound on the problem, up to the solver's tolerance. It is not if the model
        was changed. For a bound with a proof, use `upper_bound`.
    solver : str
        The name of the solver, such as "HIGHS".
    notes : tuple of str
        What to know about the model and the solution.

    Examples
    --------
    >>> import planning
    >>> solution = planning.relax(planning.Blocking({"tea": 3, "cake": 2}, [4, 1])).solve()
    >>> solution
    <RelaxedSolution: value 2.25, an upper bound>
    >>> solution.rate("cake")
    0.75
    """

    value: float
    rates: Floats
    x: Floats
    names: tuple[str, ...]
    is_bound: bool
    solver: str
    notes: tuple[str, ...] = ()

    def rate(self, name: str) -> float:
        """One arm's plays per round.

        Parameters
        ----------
        name : str
            The arm's name.

        Returns
        -------
        float
            Its entry of `rates`.
        """
        return float(look_up(dict(zip(self.names, self.rates, strict=True)), name, "arm"))

    def __repr__(self) -> str:
        meaning = "an upper bound" if self.is_bound else "no bound on the problem"
        return f"<RelaxedSolution: value {self.value:.7g}, {meaning}>"


def _as_array(problem: Problem, relaxed: Any) -> Floats:
    """The given point in the order of the problem's arms: their rates, or for recharging arms arms × ages."""
    if isinstance(relaxed, RelaxedSolution):
        if set(relaxed.names) != set(problem.names):
            raise InputError("the relaxed solution is of other arms; relax the problem that you plan")
        relaxed = dict(zip(relaxed.names, relaxed.x, strict=True))
    elif hasattr(relaxed, "solve"):
        raise InputError("`relaxed` is a model; give its solution, as in relaxed=model.solve()")
    given = column(relaxed, "relaxed rates", ("rate",), rows=True)
    if len(given.values) != problem.size:
        raise InputError(
            f"`relaxed` has {len(given.values)} entries for {problem.size} arms; give an array with a rate "
            "for each arm, or for recharging arms a row of rates by age"
        )
    values = alignment_of(problem).take(given)
    if np.ndim(values[0]) == 0:
        return finite_array(values, "the relaxed rates")
    table = finite_array(values, "the relaxed rates", 2)
    width = instance_of(problem).payoffs.shape[1]
    if problem.blocks and table.shape[1] == 1:
        return table[:, 0]
    if problem.blocks:
        raise InputError("the relaxed rates have several columns, but these arms block; give one rate each")
    if table.shape[1] != width:
        raise InputError(f"the relaxed rates are for {table.shape[1]} ages; give the ages 1 to {width}")
    return table


def check_takes_relaxed(method: Method) -> None:
    """Raise InputError unless the method can round a user's solution."""
    if method.relaxed_guarantee is None:
        raise InputError(
            f"the method {method.name!r} does not round a relaxed solution; "
            "use 'interleave', 'ladder' or 'tracking'"
        )


def with_relaxed_point(task: Request, relaxed: Any) -> Request:
    """Return the task with a user's solution attached. Raises InputError if that breaks a row."""
    # The point is tested in the user's order, so that a message has the user's numbers for the quotas.
    in_users_order = replace(task, instance=instance_of(task.problem))
    point = relaxed_point(in_users_order, _as_array(task.problem, relaxed))
    order = task.instance.order
    return replace(task, relaxed=point._replace(rates=point.rates[order], x=point.x[order]))
