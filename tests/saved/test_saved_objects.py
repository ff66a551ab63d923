"""Objects that a release pickled still open, and still work."""

import gzip
import importlib
import pickle
from pathlib import Path

import pytest

import planning
from banditplan_base.old_paths import MOVED_MODULES
from tests.saved.save_objects import play

RELEASES = sorted(Path(__file__).parent.glob("*.pickle.gz"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def saved(request):
    return pickle.loads(gzip.decompress(request.param.read_bytes()))


def test_results_are_checked_and_their_problems_planned_again(saved):
    for result in saved["plans"]:
        assert planning.check(result.problem, result).ok
        assert planning.plan(result.problem, 5, "greedy").schedule == result.schedule


def test_policies_play(saved):
    for policy in saved["policies"]:
        assert policy.step({"a0", "a1", "a2"})


def test_learners_go_on_as_they_would_have(saved):
    for learner, next_plays in saved["learners"]:
        assert play(learner, len(next_plays)) == next_plays, type(learner)


def test_reports_can_be_shown_and_saved_again(saved):
    for report in saved["reports"]:
        assert repr(report)
        assert type(pickle.loads(pickle.dumps(report))) is type(report)


@pytest.mark.parametrize("old", MOVED_MODULES)
def test_an_old_path_leads_to_its_new_module(old):
    current = importlib.import_module(MOVED_MODULES[old])
    for name, member in vars(current).items():
        if isinstance(member, type):
            assert getattr(importlib.import_module(old), name) is member
