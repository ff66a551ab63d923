"""Oracle Greedy (Basu et al., 2019); under a constraint, the greedy heuristic (Atsidakou et al., 2021).

Each round plays the feasible set of greatest payoff among the *free* arms, which are those that no earlier
play still blocks. The constraint's *oracle* finds that set. An (α, β) oracle reaches a share α of the best
total with probability β. A constraint is *hereditary* if every subset of a feasible set is feasible.
"""

from planning.model.features import CORE, FACTORS, QUOTAS, RANDOM
from planning.model.instance import Instance
from planning.model.result import Guarantee
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.guarantees import FEATURES_IN_THEOREMS, ONE_MINUS_1_OVER_E, head_start
from planning.schedulers.index_policy import follow_index


def greedy(task: Task) -> Outcome:
    """Play the best set of free arms in every round, at one oracle call a round.

    With one blocking arm per round it earns 1 − 1/e of the optimum. Under a hereditary constraint
    with an (α, β) oracle it earns αβ/(1 + αβ), also when delays are random.

    >>> from planning import Blocking, plan
    >>> plan(Blocking([0.5, 1, 1], [2, 4, 4], names=["a", "b", "c"]), 4, "greedy").schedule
    [['b'], ['c'], ['a'], []]
    """
    return follow_index(task, task.instance.pay)  # An arm's index is its payoff at its current age.


def _guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    """The papers' guarantee, which covers blocking arms whose rewards add up. None for any other instance."""
    constraint = instance.constraint
    if not (instance.blocks and instance.additive and instance.features <= FEATURES_IN_THEOREMS):
        return None
    if instance.k == 1 and not instance.random:
        ratio = ONE_MINUS_1_OVER_E
        source = "Basu et al. (2019), Theorem 3.3"
    else:
        oracle_quality = constraint.alpha * constraint.beta
        ratio = oracle_quality / (1 + oracle_quality)
        source = "Atsidakou et al. (2021), Theorem 6"
    return Guarantee(
        ratio,
        additive=ratio * head_start(instance, horizon),
        in_expectation=instance.random or constraint.beta < 1,
        source=source,
    )


GREEDY = Method(
    "greedy",
    "Oracle Greedy: the best free arms in every round",
    greedy,
    supports=CORE | RANDOM | QUOTAS | FACTORS,
    guarantee=_guarantee,
    claim="blocking: 1 − 1/e for one arm per round, else αβ/(1 + αβ)",
    aliases=("oracle-greedy", "greedy-heuristic"),
    uses_relaxation=lambda instance: False,
)
