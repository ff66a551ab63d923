"""Hard instances and worst cases: reductions, tight families, suites, a search for bad instances, and proofs.

A reduction turns another problem, its *source*, into a planning `problem`. The source's answer is yes exactly
when the optimum over the reduction's `horizon` reaches its `threshold`. Each class here is a reduction.
"""

import lazy_loader

from banditplan_base.old_paths import keep_old_paths

keep_old_paths()  # Saved pickles may name the modules of earlier releases.

# The names are listed in __init__.pyi, and each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
