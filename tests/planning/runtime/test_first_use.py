import os
import subprocess
import sys

import numpy as np
import pytest

from banditplan_base.jit import bare_kernel, compiled_if_worthwhile


@pytest.mark.slow
def test_a_time_limit_that_compiling_overran_is_explained(tmp_path):
    program = """
import planning
for _ in range(2):
    print(planning.plan(planning.example("playlist"), 50, "greedy", time_limit=0.001).notes)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=environment)
    first, second = done.stdout.splitlines()
    assert "had to be compiled" in first and "compiled" not in second


def test_a_loop_is_compiled_only_once_it_has_had_enough_work():
    def total(values):
        found = 0
        for value in values:
            found += value
        return found

    loop = bare_kernel(total)
    chosen = [compiled_if_worthwhile(loop, 30_000) for _ in range(2)]
    assert chosen == [total, loop]
    assert [own(np.arange(5)) for own in chosen] == [10, 10]
