"""Verifies a statement's proof: no case is below its ratio, and its witness is not above."""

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
    instance_key,
    optimum_upper_bound,
    parse_instance_key,
    payoffs_of,
    steps_of,
    value,
)

#: Values for a graph's states, which may come from a solver. Bad ones can only make a proof fail.
Suggest = Callable[[Edges], Any]
#: Calls a function on every item, perhaps on other processes, and passes on what it raises.
Each = Callable[[Callable[[Any], None], list[Any]], Iterable[None]]

#: Where the ratio is only approached, the witness comes this near to it.
NEAR = Fraction(1, 1000)


def _check_optimum(statement: Statement, suggest: Suggest, claim: tuple[Arms, Fraction]) -> None:
    arms, most = claim
    require(all(0 < age <= statement.max_delay for arm in arms for age, _ in arm), "optima of its own size")
    if statement.kind == "blocking":
        problem: Problem = Blocking([1] * len(arms), [delay for ((delay, _),) in arms], k=statement.k)
        pay = [[reward] for ((_, reward),) in arms]
    else:  # These payoffs rise at the same ages, and so give the same states.
        width = max(age for arm in arms for age, _ in arm)
        alike = [tuple((age, 1) for age, _ in arm) for arm in arms]
        problem = Recharging([payoffs_of(arm, width) for arm in alike], k=statement.k)
        pay = [payoffs_of(arm, width) for arm in arms]
    require(
        no_cycle_above(problem, pay, most, suggest), f"an optimum of at most {most} on {instance_key(arms)}"
    )


def _check_case(statement: Statement, optima: Mapping[Arms, Fraction], case: cases.Case) -> None:
    def margin(earned: Fraction, arms: Arms) -> Fraction:
        if statement.bound:
            return earned - statement.ratio * case.bound_on(statement, arms)
        return earned - statement.ratio * optimum_upper_bound(canonical_instance(arms), statement.k, optima)

    margins = [margin(own, arms) for (_, arms), own in zip(case.layers, case.earned, strict=True)]
    if min(margins) < 0:
        raise CertificateError(
            f"a ratio of {statement.ratio} or more on {instance_key(case.arms)} (age:reward)"
        )
    # If some rewards in this order attain the ratio, then all do.
    if not (statement.attained or max(margins) > 0 or margin(case.total, case.arms) > 0):
        raise CertificateError(
            f"a ratio above {statement.ratio} on {instance_key(case.arms)}, if none attains it"
        )


def _check_part(statement: Statement, optima: Mapping[Arms, Fraction], given: tuple[Any, Any]) -> None:
    part, evidence = given
    if statement.listing == "vertices":
        vertices.check_part(statement, part, evidence)
    elif statement.listing == "sequences":
        for own in rules.unsettled(statement, part):
            if rules.is_doubtful(statement, own):
                _check_case(statement, optima, cases.case_of(statement, own))
    else:
        listed = list(cases.instances(statement, part))
        require(len(listed) == len(evidence), f"a record for each of the {len(listed):,} cases of a part")
        for arms, record in zip(listed, evidence, strict=True):
            _check_case(statement, optima, cases.recorded_case(statement, arms, record))


def _witness(statement: Statement, given: Mapping[str, Any]) -> Arms:
    plain = given.keys() <= {"format", "kind", "arms", "constraint", "start", "about"}
    plain &= given.get("start", "rested") == "rested"
    same = given["kind"] == statement.kind and given["constraint"] == {"type": "at_most", "k": statement.k}
    require(plain and same and 0 < len(given["arms"]) <= statement.arms, "a witness of its own kind and size")
    if statement.kind == "blocking":
        arms: Arms = tuple(((arm["delay"], decimal(arm["reward"])),) for arm in given["arms"])
    else:
        arms = tuple(steps_of(list(map(decimal, arm["payoffs"]))) for arm in given["arms"])
    steps = [step for arm in arms for step in arm]
    fits = all(type(age) is int and 0 < age <= statement.max_delay and rise >= 0 for age, rise in steps)
    require(fits, "a witness with no longer delay, and no payoff that is negative or falls")
    return arms


def _witness_case(statement: Statement, arms: Arms, work: list[tuple[Any, Any]]) -> cases.Case:
    if statement.listing == "sequences":
        return cases.ruled_case(statement, arms)
    if statement.listing == "vertices":
        return cases.Case(arms, [], [])
    wanted = arms if statement.rewards else cases.ranked(arms)
    for part, records in work:
        for own, record in zip(cases.instances(statement, part), records, strict=False):
            if own == wanted:
                return cases.recorded_case(statement, arms, record)
    raise CertificateError("a witness that is one of its cases")


def _check_witness(statement: Statement, case: cases.Case, cycle: str, suggest: Suggest) -> None:
    """The `cycle` shows that the optimum is high enough, where a method is set against that."""

    def reaches(ratio: Fraction, earned: Fraction, arms: Arms) -> bool:
        whole = case.bound_on(statement, arms) if statement.bound else value(cycle, arms, statement.k)
        return whole > 0 and earned <= ratio * whole

    ratio = statement.ratio
    if not statement.method:
        bound = case.bound_on(statement, case.arms)
        require(statement.attained and bound > 0, "a witness that attains the ratio")
        _check_optimum(statement, suggest, (case.arms, ratio * bound))
    elif statement.attained:
        require(reaches(ratio, case.total, case.arms), f"a witness with a ratio of {ratio}")
    else:
        limits = (reaches(ratio, own, arms) for (_, arms), own in zip(case.layers, case.earned, strict=True))
        require(any(limits), f"a witness with a layer whose ratio is {ratio}")
        require(reaches(ratio + NEAR, case.total, case.arms), f"a witness within {NEAR} of {ratio}")


def verify(given: Mapping[str, Any], suggest: Suggest, each: Each = map) -> Statement:
    """The statement that is proved. Raises CertificateError if it is not, or OutOfReachError."""
    statement = read_statement(given)
    words = given["statement"], given["trusted"]
    require(words == (statement.sentence(), statement.trusted()), "words that say what its numbers do")
    if statement.listing == "sequences":  # The checker works these out by itself.
        work = [(part, None) for part in rules.parts(statement)]
    else:
        parts = (vertices if statement.listing == "vertices" else cases).parts(statement)
        require(len(parts) == len(given["cases"]), f"{len(parts):,} parts of cases for its size")
        work = list(zip(parts, given["cases"], strict=True))
    witness = _witness_case(statement, _witness(statement, given["witness"]), work)
    _check_witness(statement, witness, given["cycle"], suggest)
    optima = {parse_instance_key(arms): decimal(most) for arms, most in given["optima"].items()}
    list(each(partial(_check_part, statement, optima), work))
    list(each(partial(_check_optimum, statement, suggest), list(optima.items())))
    return statement
