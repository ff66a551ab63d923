import json
import signal
from collections import Counter
from types import SimpleNamespace

import pytest

from planning.cli.app import run


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored, and the tests of Ctrl-C would wait in vain."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert code == status, out + err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if out.startswith("{") else None)

    return call


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked `sampled(every=n)`, the quick tier runs every nth case. The others are slow."""
    cases_seen = Counter()
    for item in items:
        if sampled := item.get_closest_marker("sampled"):
            if cases_seen[item.function] % sampled.kwargs["every"]:
                item.add_marker(pytest.mark.slow)
            cases_seen[item.function] += 1
