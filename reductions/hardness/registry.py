"""The reductions by name, and the way back from a saved problem to the reduction that made it.

A reduction stores its name and its *source*, the instance of the hard problem, in its planning problem's
`about`. A new reduction must be listed in `REDUCTIONS`.
"""

from typing import Any

from banditplan_base.errors import InputError
from planning.model.inputs.names import look_up
from planning.model.problems import Problem
from reductions.hardness.base import Reduction
from reductions.hardness.disjoint_paths import DisjointPaths
from reductions.hardness.max_cover import MaxCover
from reductions.hardness.packing import PinwheelPacking
from reductions.hardness.pinwheel import Pinwheel
from reductions.hardness.target import RewardTarget
from reductions.hardness.welfare import SubmodularWelfare

REDUCTIONS: dict[str, type[Reduction[Any]]] = {
    cls.name: cls
    for cls in (Pinwheel, PinwheelPacking, MaxCover, DisjointPaths, SubmodularWelfare, RewardTarget)
}


def from_problem(problem: Problem) -> Reduction[Any]:
    """Rebuild the reduction that made a problem, such as one read back from a file.

    Parameters
    ----------
    problem : Blocking, Recharging or Welfare
        A reduction's problem, whose `about` still holds the source.

    Returns
    -------
    reduction
        An object of one of this module's classes, such as :class:`MaxCover`.

    Raises
    ------
    InputError
        If no reduction made the problem, or it has been changed since.

    Examples
    --------
    >>> import reductions
    >>> problem = reductions.MaxCover([[1, 2], [2, 3], [3, 4]], choose=2).problem
    >>> reductions.from_problem(problem).from_schedule([["3", "4"], ["1", "2"]])
    [0, 2]
    """
    about = problem.about
    if "reduction" not in about:
        raise InputError("this problem's notes name no reduction; use one that `banditplan generate` made")
    try:
        reduction = look_up(REDUCTIONS, about["reduction"], "reduction").rebuild(about["source"], problem)
    except (KeyError, TypeError, AttributeError):  # The source is missing, or has been edited out of shape.
        reduction = None
    if reduction is None or reduction.problem.replace(about={}) != problem.replace(about={}):
        raise InputError("the problem no longer matches the source in its notes; generate it again")
    return reduction
