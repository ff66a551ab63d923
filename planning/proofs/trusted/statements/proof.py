"""Verifies the proof of a statement: no case is below its ratio, and its witness is not above.

A `Statement` gives the worst ratio, over all instances up to a size, of a method to the optimum or a bound,
or of the optimum to a bound. The *witness* is an instance that attains or approaches that ratio. The checker
lists the *cases* itself, in *parts* that can be checked in parallel, in one of three ways:

- the vertices of the LP, for the optimum against the LP over all rewards (`vertices.py`);
- sequences of delays, for a built-in scheduler over all rewards (`rules.py`);
- instances, for anything else, with values that the proof records (`cases.py`).

A case's rewards are a weighted sum of *layers*, which pay 0 or 1 on each arm. Where the LP is too weak a
bound on a layer's optimum, the proof lists *optima*, which are verified on their state graphs. An arm is a
tuple of steps (age, rise), and a cycle is text (`steps.py`). See docs/mathematics/statements.md for the
mathematics.
"""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import partial
from typing import Any

from planning.model.inputs.fields import decimal
from planning.model.problems import Blocking, Problem, Recharging
from planning.proofs.trusted.certificate import CertificateError, require
from planning.proofs.trusted.graphs import Edges
from planning.proofs.trusted.optima import no_cycle_above
from planning.proofs.trusted.statements import cases, rules, vertices
from planning.proofs.trusted.statements.statement import Statement, read_statement
from planning.proofs.trusted.statements.steps import (
    Arms,
    canonical_instance,
    check_denominators,
    cycle_reward,
    instance_key,
    optimum_upper_bound,
    parse_instance_key,
    payoffs_of,
    steps_of,
)

#: Gives values for a graph's states, and may be a solver. Bad values can only make a proof fail.
SuggestValues = Callable[[Edges], Any]
#: Calls a function on every item, as `map` does but perhaps in other processes, and passes on what it raises.
Mapper = Callable[[Callable[[Any], None], list[Any]], Iterable[None]]

#: Where the ratio is only approached, the witness's ratio may be this much above it.
WITNESS_SLACK = Fraction(1, 1000)
#: The most ages at which an arm's payoff rises. The work on its LP grows with the cube of their number.
_MAX_STEPS = 20


def _check_arms(statement: Statement, arms: Arms, what: str) -> None:
    """Verify that these arms, which the proof names, are an instance of the statement's size."""
    steps = [step for arm in arms for step in arm]
    require(0 < len(arms) <= statement.arms, f"{what} within its own limit of {statement.arms} arms")
    require(
        all(type(age) is int and 0 < age <= statement.max_delay for age, _ in steps),
        f"{what} with delays from 1 to its own limit of {statement.max_delay}",
    )
    require(all(rise >= 0 for _, rise in steps), f"{what} with no payoff that is negative or falls")
    require(max(map(len, arms)) <= _MAX_STEPS, f"{what} within the limit of {_MAX_STEPS} rises for an arm")
    check_denominators(rise for _, rise in steps)


def _read_optima(statement: Statement, given: Mapping[str, Any]) -> dict[Arms, Fraction]:
    """The bounds on the optima of some instances, which are yet to be verified."""
    optima = {parse_instance_key(key): decimal(optimum) for key, optimum in given.items()}
    for arms in optima:
        _check_arms(statement, arms, "optima")
    return optima


def _check_optimum(statement: Statement, suggest_values: SuggestValues, claim: tuple[Arms, Fraction]) -> None:
    """Verify the claim that no cycle of these arms earns more than this per round."""
    arms, optimum = claim
    # The problem only sets the states, so it gets rewards of 1. The exact payoffs are passed beside it.
    if statement.kind == "blocking":
        problem: Problem = Blocking([1] * len(arms), [delay for ((delay, _),) in arms], k=statement.k)
        pay = [[reward] for ((_, reward),) in arms]
    else:
        max_age = max(age for arm in arms for age, _ in arm)
        unit_rises = [tuple((age, 1) for age, _ in arm) for arm in arms]
        problem = Recharging([payoffs_of(arm, max_age) for arm in unit_rises], k=statement.k)
        pay = [payoffs_of(arm, max_age) for arm in arms]
    require(
        no_cycle_above(problem, pay, optimum, suggest_values),
        f"an optimum of at most {optimum} on {instance_key(arms)}",
    )


def _check_case(statement: Statement, optima: Mapping[Arms, Fraction], case: cases.Case) -> None:
    """Verify that no layer is below the ratio, and that the case is above it unless it is attained."""

    def surplus(earned: Fraction, arms: Arms) -> Fraction:
        if statement.bound:
            return earned - statement.ratio * case.bound_on(statement, arms)
        return earned - statement.ratio * optimum_upper_bound(canonical_instance(arms), statement.k, optima)

    surpluses = [surplus(earned, layer) for (_, layer), earned in zip(case.layers, case.earned, strict=True)]
    if min(surpluses) < 0:
        raise CertificateError(
            f"a ratio of {statement.ratio} or more on {instance_key(case.arms)} (age:reward)"
        )
    # If some rewards in this order attain the ratio, then all do. So it is enough to test the case's own.
    if not (statement.attained or max(surpluses) > 0 or surplus(case.total, case.arms) > 0):
        raise CertificateError(
            f"a ratio above {statement.ratio} on {instance_key(case.arms)}, if none attains it"
        )


def _check_sequences(
    statement: Statement, optima: Mapping[Arms, Fraction], sequences: Iterable[rules.DelaySequence]
) -> None:
    """Verify the case of each of these sequences of delays, unless the LP alone settles it."""
    for sequence in sequences:
        if rules.misses_ratio_against_lp(statement, sequence):
            _check_case(statement, optima, cases.sequence_case(statement, sequence))


def _check_part(statement: Statement, optima: Mapping[Arms, Fraction], job: tuple[Any, Any]) -> None:
    """Verify all cases of one part. The job is the part, and what the proof records for it."""
    part, evidence = job
    if statement.case_kind == "vertices":
        vertices.check_part(statement, part, evidence)
    elif statement.case_kind == "sequences":
        _check_sequences(statement, optima, rules.unsettled_sequences(statement, part))
    else:
        instances = list(cases.instances(statement, part))
        require(
            len(instances) == len(evidence), f"a record for each of the {len(instances):,} cases of a part"
        )
        for arms, record in zip(instances, evidence, strict=True):
            _check_case(statement, optima, cases.recorded_case(statement, arms, record))


def _read_witness(statement: Statement, given: Mapping[str, Any]) -> Arms:
    """The arms in this instance file's JSON, which must be one of the instances that the statement covers."""
    no_extras = given.keys() <= {"format", "kind", "arms", "constraint", "start", "about"}
    rested = given.get("start", "rested") == "rested"
    same_kind = given["kind"] == statement.kind and given["constraint"] == {
        "type": "at_most",
        "k": statement.k,
    }
    require(no_extras and rested and same_kind, "a witness of its own kind")
    if statement.kind == "blocking":
        arms: Arms = tuple(((arm["delay"], decimal(arm["reward"])),) for arm in given["arms"])
    else:
        arms = tuple(steps_of(list(map(decimal, arm["payoffs"]))) for arm in given["arms"])
    _check_arms(statement, arms, "a witness")
    return arms


def _witness_case(statement: Statement, arms: Arms, jobs: list[tuple[Any, Any]]) -> cases.Case:
    """The witness with what is earned on it, which is looked up in the proof's records if need be."""
    if statement.case_kind == "sequences":
        return cases.built_in_case(statement, arms)
    if statement.case_kind == "vertices":  # There is no method, so the witness needs only its arms.
        return cases.Case(arms, [], [])
    wanted = arms if statement.rewards else cases.with_ranked_rewards(arms)
    for part, records in jobs:
        # The number of records is tested later, by `_check_part`.
        for instance, record in zip(cases.instances(statement, part), records, strict=False):
            if instance == wanted:
                return cases.recorded_case(statement, arms, record)
    raise CertificateError("a witness that is one of its cases")


def _check_witness(statement: Statement, case: cases.Case, cycle: str, suggest_values: SuggestValues) -> None:
    """Verify that the witness attains or approaches the ratio.

    Where a method is compared with the optimum, the `cycle` shows that the optimum is high enough.
    """

    def is_at_most(ratio: Fraction, earned: Fraction, arms: Arms) -> bool:
        reference = (
            case.bound_on(statement, arms) if statement.bound else cycle_reward(cycle, arms, statement.k)
        )
        return reference > 0 and earned <= ratio * reference

    ratio = statement.ratio
    if not statement.method:
        bound = case.bound_on(statement, case.arms)
        require(statement.attained and bound > 0, "a witness that attains the ratio")
        _check_optimum(statement, suggest_values, (case.arms, ratio * bound))
    elif statement.attained:
        require(is_at_most(ratio, case.total, case.arms), f"a witness with a ratio of {ratio}")
    else:
        # Rewards that give one layer ever more of the weight approach that layer's ratio.
        layers = zip(case.layers, case.earned, strict=True)
        some_layer_attains = any(is_at_most(ratio, earned, layer) for (_, layer), earned in layers)
        require(some_layer_attains, f"a witness with a layer whose ratio is {ratio}")
        require(
            is_at_most(ratio + WITNESS_SLACK, case.total, case.arms),
            f"a witness within {WITNESS_SLACK} of {ratio}",
        )


def verify(given: Mapping[str, Any], suggest_values: SuggestValues, mapper: Mapper = map) -> Statement:
    """The statement that this JSON proves. Raises CertificateError if the proof fails, or OutOfReachError."""
    statement = read_statement(given)
    wording = given["statement"], given["trusted"]
    sentences = statement.sentence(), statement.sentence(with_list_length=False)
    require(
        wording in [(sentence, statement.trusted()) for sentence in sentences],
        "words that say what its numbers do",
    )
    witness_arms = _read_witness(statement, given["witness"])
    optima = _read_optima(statement, given["optima"])
    jobs: list[tuple[Any, Any]] = []
    if statement.case_kind == "sequences":  # The checker needs no records for these.
        require(given["cases"] == [], "an empty list of cases for a built-in scheduler")
    else:
        parts = vertices.parts(statement) if statement.case_kind == "vertices" else cases.parts(statement)
        require(len(parts) == len(given["cases"]), f"{len(parts):,} parts of cases for its size")
        jobs = list(zip(parts, given["cases"], strict=True))
    if statement.bound:  # Only a ratio to the optimum needs a cycle.
        require(given["cycle"] == "", "an empty cycle where the ratio is to a bound")
    witness = _witness_case(statement, witness_arms, jobs)
    _check_witness(statement, witness, given["cycle"], suggest_values)
    # The mapper is lazy, so `list` makes it run the checks.
    list(mapper(partial(_check_optimum, statement, suggest_values), list(optima.items())))
    if statement.case_kind == "sequences":
        # A ratio that is too high settles so few sequences that even the parts would take hours to list. It
        # most likely fails on one of these, so they come first.
        _check_sequences(statement, optima, rules.likely_worst_sequences(statement))
        jobs = [(part, None) for part in rules.parts(statement)]
    list(mapper(partial(_check_part, statement, optima), jobs))
    return statement
