"""Where programs written for the first release look for `python_oracle`."""

from planning.runtime.native import python_oracle

__all__ = ["python_oracle"]
