"""Oracle Greedy (Basu et al., 2019); under a constraint, the greedy heuristic (Atsidakou et al., 2021)."""

from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.instance import Instance
from planning.model.result import Guarantee
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.guarantees import IN_THEOREMS, ONE_MINUS_1_OVER_E, head_start
from planning.schedulers.index_policy import follow_index


def greedy(task: Task) -> Outcome:
    """Play the best set of free arms in every round, at one oracle call a round.

    With one blocking arm per round it earns 1 − 1/e of the optimum. Under a hereditary constraint
    with an (α, β) oracle it earns αβ/(1 + αβ), also when delays are random.

    >>> from planning import Blocking, plan
    >>> plan(Blocking([0.5, 1, 1], [2, 4, 4], names=["a", "b", "c"]), 4, "greedy").schedule
    [['b'], ['c'], ['a'], []]
    """
    return follow_index(task, task.instance.pay)


def _guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    constraint = instance.constraint
    if not (instance.blocks and instance.additive and instance.features <= IN_THEOREMS):
        return None
    if instance.k == 1 and not instance.random:
        ratio, source = ONE_MINUS_1_OVER_E, "Basu et al. (2019), Theorem 3.3"
    else:
        quality = constraint.alpha * constraint.beta
        ratio, source = quality / (1 + quality), "Atsidakou et al. (2021), Theorem 6"
    return Guarantee(
        ratio, ratio * head_start(instance, horizon), instance.random or constraint.beta < 1, source
    )


GREEDY = Method(
    "greedy",
    "Oracle Greedy: the best free arms in every round",
    greedy,
    CORE | RANDOM | QUOTAS | FACTORS,
    guarantee=_guarantee,
    claim="blocking: 1 − 1/e for one arm per round, else αβ/(1 + αβ)",
    aliases=("oracle-greedy", "greedy-heuristic"),
)
