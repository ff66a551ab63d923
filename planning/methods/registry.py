"""Finds a planning method from its name, or makes one from a scheduler that a user wrote.

To add a built-in method, declare a `Method` in its own module and list it in `METHODS`.
"""

from dataclasses import replace

from banditplan_base.old_paths import moved_names
from planning.engine.recipes import AUTO, BEAM, EXACT, ONE_ARM
from planning.methods.ilp import ILP
from planning.methods.user_methods import Scheduler, user_method
from planning.model.inputs.names import look_up
from planning.model.solver_protocol import Method
from planning.runtime.user_code import import_object
from planning.schedulers.derandomised import DERANDOMISED
from planning.schedulers.greedy import GREEDY
from planning.schedulers.greedy_per_round import GREEDY_PER_ROUND
from planning.schedulers.independent import INDEPENDENT
from planning.schedulers.interleave import INTERLEAVE, INTERLEAVED_GREEDY, INTERLEAVED_SUBMODULAR
from planning.schedulers.ladder.method import LADDER
from planning.schedulers.periodic import PERIODIC
from planning.schedulers.priced import PRICED
from planning.schedulers.tracking import TRACKING
from planning.schedulers.whittle import WHITTLE

# Saved pickles name classes that were once defined here.
__getattr__ = moved_names(__name__)

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        AUTO,
        GREEDY,
        GREEDY_PER_ROUND,
        INTERLEAVE,
        INTERLEAVED_GREEDY,
        INTERLEAVED_SUBMODULAR,
        DERANDOMISED,
        INDEPENDENT,
        LADDER,
        PERIODIC,
        WHITTLE,
        PRICED,
        TRACKING,
        BEAM,
        ONE_ARM,
        EXACT,
        ILP,
    )
}


def find_method(method: str | Method | Scheduler) -> Method:
    """Return the method that a name, an alias, a "module:function" path or a user's function stands for.

    A function may claim a guarantee in its attributes `ratio`, `additive` and `randomised`.
    """
    if isinstance(method, str):
        if ":" in method:
            return replace(find_method(import_object(method)), name=method)
        by_alias = {alias: built_in for built_in in METHODS.values() for alias in built_in.aliases}
        return by_alias[method] if method in by_alias else look_up(METHODS, method, "method")
    if isinstance(method, Method):
        return method
    return user_method(method)
