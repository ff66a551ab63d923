"""Plan blocking, recharging and welfare problems, and prove how good the plan is."""

from typing import Any

import lazy_loader

from banditplan_base.old_paths import keep_old_paths

keep_old_paths()

# The names are listed in __init__.pyi, and each is imported when it is first used.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name != "__version__":
        return _load(name)
    from planning.runtime.version import version

    return version()
