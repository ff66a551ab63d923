"""Runs the engine without each of its steps, and without each of its rules for sharing work.

A survey of all the cases shows where each step does most. The step is then left out on those cases, under
another seed, so that a lucky run in the survey does not flatter it. A rule is left out on cases where it
comes into play. A third seed, with nothing left out, shows the noise. All this takes about an hour.
"""

import argparse
import functools
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks.leave_one_out import cases as case_lists
from benchmarks.leave_one_out.cases import Answer, Case
from benchmarks.measuring import table
from planning.engine import loop, work_sharing
from planning.engine.work_sharing import Account

COLUMNS = ("cases", "worst value", "worst bound", "proofs lost", "total time", "worst time")
SURVEY_SEED, TRIAL_SEED, NOISE_SEED = 0, 1, 2
#: These steps carry the guarantee of `auto`, whatever they earn.
BASELINES = ("greedy", "interleave", "ladder")
#: A run counts as taking at least this many seconds, since shorter times are mostly noise.
LEAST_SECONDS = 0.2

#: Gives a context within which the engine is changed.
Change = Callable[[], AbstractContextManager[Any]]


def with_accounts(edit: Callable[[list[Account]], list[Account]]) -> Change:
    """Pass the steps of every recipe through `edit`."""
    original = loop._Run._open_accounts
    return lambda: patch.object(loop._Run, "_open_accounts", lambda run, steps: edit(original(run, steps)))


def without_step(label: str) -> Change:
    return with_accounts(lambda accounts: [account for account in accounts if account.step.label != label])


def with_constants(**constants: float) -> Change:
    return lambda: patch.multiple(work_sharing, **constants)


def with_equal_shares() -> AbstractContextManager[Any]:
    """Only the main phase changes, because in the opening a share is an amount of work."""
    original = loop._Run.run_main_phase

    def run_main_phase(run: Any) -> None:
        run.recipe = run.recipe._replace(steps=tuple(step._replace(share=1) for step in run.recipe.steps))
        original(run)

    return patch.object(loop._Run, "run_main_phase", run_main_phase)


#: Each rule, the change that removes it, and the cases on which that is tried.
SHARING_RULES: dict[str, tuple[Change, tuple[str, ...]]] = {
    "unequal shares": (with_equal_shares, case_lists.VARIED),
    "a budget that follows the gap": (
        with_constants(_MIN_BUDGET_MULTIPLE=1.0, _MAX_BUDGET_MULTIPLE=1.0),
        case_lists.NARROW_GAPS,
    ),
    "extra budget for the ILP": (
        with_accounts(lambda accounts: [replace(account, extra_budget=0.0) for account in accounts]),
        case_lists.UNDER_QUOTAS,
    ),
    "priority for proofs in `exact`": (with_constants(_PROOF_PRIORITY=1), case_lists.EXHAUSTIVE),
}


class Trial(NamedTuple):
    answer: Answer
    #: The processor's seconds over both threads, which other work on the machine disturbs least.
    seconds: float


def trial(case: Case, seed: int, change: Change = nullcontext) -> Trial:
    started = time.process_time()
    with change():
        answer = case.solve(seed)
    return Trial(answer, max(LEAST_SECONDS, time.process_time() - started))


@functools.cache
def with_everything(case: Case) -> Trial:
    return trial(case, TRIAL_SEED)


@dataclass
class Survey:
    """What the steps did on one case, by their labels."""

    case: Case
    slices: Counter[str] = field(default_factory=Counter)
    improvers: set[str] = field(default_factory=set)
    last_to_improve: dict[str, str] = field(default_factory=dict)

    def has_last_word(self, label: str) -> bool:
        """Whether the step gave the final value or the final bound."""
        return label in self.last_to_improve.values()

    def credit(self, label: str) -> tuple[bool, bool, int]:
        """A key that sorts the cases by how much the step did on them."""
        return self.has_last_word(label), label in self.improvers, self.slices[label]


def surveyed(case: Case) -> Survey:
    survey = Survey(case)
    merge = loop._Run._merge

    def merge_and_record(run: Any, step: Any, *findings: Any) -> None:
        before = run.best
        merge(run, step, *findings)
        after = run.best
        survey.slices[step.label] += 1
        if after.value > before.value:
            survey.improvers.add(step.label)
            survey.last_to_improve["value"] = step.label
        if (
            after.bound.value < before.bound.value
            or after.relaxation_unreachable > before.relaxation_unreachable
        ):
            survey.improvers.add(step.label)
            survey.last_to_improve["bound"] = step.label

    trial(case, SURVEY_SEED, lambda: patch.object(loop._Run, "_merge", merge_and_record))
    return survey


def compared(pairs: list[tuple[Trial, Trial]]) -> tuple[Any, ...]:
    """The cells under `COLUMNS`, from each case's trials with and without something."""
    answers = [(old.answer, new.answer) for old, new in pairs]
    feasible = [(old, new) for old, new in answers if math.isfinite(old.bound) and old.bound > 0]
    value_lost = max(((old.value - new.value) / old.bound for old, new in feasible), default=0)
    bound_raised = max(((new.bound - old.bound) / old.bound for old, new in feasible), default=0)
    proofs_lost = sum(old.proved and not new.proved for old, new in answers)
    total_time = sum(new.seconds for _, new in pairs) / sum(old.seconds for old, _ in pairs)
    worst_time = max(new.seconds / old.seconds for old, new in pairs)
    losses = (f"{max(0, loss):.2%}" for loss in (value_lost, bound_raised))
    return len(pairs), *losses, proofs_lost, f"{total_time:.1f}", f"{worst_time:.1f}"


def left_out(change: Change, cases: list[Case], seed: int = TRIAL_SEED) -> tuple[Any, ...]:
    return compared([(with_everything(case), trial(case, seed, change)) for case in cases])


def step_rows(cases: list[Case], cases_per_step: int) -> Iterator[tuple[Any, ...]]:
    surveys = [surveyed(case) for case in cases]
    labels = {label for survey in surveys for label in survey.slices}
    for label in sorted(labels.difference(BASELINES)):
        ran = [survey for survey in surveys if survey.slices[label]]
        ran.sort(key=lambda survey: survey.credit(label), reverse=True)
        last_words = sum(survey.has_last_word(label) for survey in ran)
        best_cases = [survey.case for survey in ran[:cases_per_step]]
        yield f"`{label}`", last_words, *left_out(without_step(label), best_cases)


def rule_rows(cases: list[Case]) -> Iterator[tuple[Any, ...]]:
    by_name = {case.name: case for case in cases}
    varied = [by_name[name] for name in case_lists.VARIED]
    yield "nothing, with another seed", *left_out(nullcontext, varied, NOISE_SEED)
    for rule, (change, names) in SHARING_RULES.items():
        yield rule, *left_out(change, [by_name[name] for name in names])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="draws other instances of the same families")
    parser.add_argument("--cases-per-step", type=int, default=5)
    parser.add_argument("--only", default="", help="takes only the cases whose names hold this, and no rules")
    asked = parser.parse_args()
    chosen = [case for case in case_lists.engine_cases(asked.seed) if asked.only in case.name]
    table(("step left out", "final", *COLUMNS), step_rows(chosen, asked.cases_per_step))
    if not asked.only:
        table(("rule left out", *COLUMNS), rule_rows(chosen))
