"""A certificate that is changed at random never proves a bound below the optimum.

`certificates.jsonl` holds what the steps wrote that a tiny problem never reaches, as its state graph
settles it first: pruned searches, local groups, the long run for a horizon, and prices by round or window.
"""

import copy
import json
import math
import random
from collections import Counter
from pathlib import Path

import pytest

import planning
from planning.proofs.hints import proved_bound
from planning.proofs.trusted.certificate import CertificateError
from planning.proofs.trusted.numbers import OutOfReachError
from tests import cases
from tests.planning.proofs.trusted import samples

TYPES = ["slot_price", "round_prices", "arm_prices", "arm_round_prices", "row_prices"]
ODD = [None, True, "all", [], {}, [0], [[0]], 1, -1, math.nan]


def places(item):
    """Every pair of a list or a dict, at any depth, and one of its keys."""
    if isinstance(item, dict | list):
        for key in list(item) if isinstance(item, dict) else range(len(item)):
            yield item, key
            yield from places(item[key])


def move_a_number(rng, given, _):
    if found := [(own, key) for own, key in places(given) if type(own[key]) in (int, float)]:
        own, key = rng.choice(found)
        x = own[key]
        own[key] = rng.choice(
            [-x, 0, x + 1, x - 1, x / 2, x * 0.999, x * 1.3, x + rng.gauss(0, 0.1), 1e30, -1e30]
        )


def scale_a_list(rng, given, _):
    if found := [own[key] for own, key in places(given) if isinstance(own[key], list | dict)]:
        factor = rng.choice([-1, 0, 0.5, 0.99, 2])
        for own, key in places(rng.choice(found)):
            own[key] = own[key] * factor if type(own[key]) is float else own[key]


def drop_an_entry(rng, given, _):
    own, key = rng.choice(list(places(given)))
    del own[key]


def repeat_or_swap_entries(rng, given, _):
    own, key = rng.choice(list(places(given)))
    other = rng.choice(list(own) if isinstance(own, dict) else range(len(own)))
    if isinstance(own, list) and rng.random() < 0.5:
        own.append(copy.deepcopy(own[key]))
    else:
        own[key], own[other] = own[other], own[key]


def spoil_an_entry(rng, given, _):
    own, key = rng.choice(list(places(given)))
    own[key] = copy.deepcopy(rng.choice(ODD))


def drop_an_arm_from_a_group(rng, given, _):
    for group in [own for own, key in places(given) if key == "arms" and isinstance(own[key], list)][:1]:
        j = rng.randrange(len(group["arms"]) or 1)
        for key in ("arms", "fractions", "shares"):
            if isinstance(group.get(key), list):
                del group[key][j : j + 1]


def borrow_from_another(rng, given, other):
    key = rng.choice(list(other))
    if key in ("type", "price", "prices"):
        given |= {name: other[name] for name in ("type", "price", "prices") if name in other}
    elif key in ("groups", "quotas") and isinstance(given.get(key), list) and rng.random() < 0.5:
        given[key] += other[key]
    else:
        given[key] = other[key]


def change_the_type(rng, given, _):
    given["type"] = rng.choice(TYPES)


def flip_long_run(rng, given, _):
    given["long_run"] = not given.get("long_run")


def price_a_quota(rng, given, _):
    price = rng.choice([-2, -0.3, 0.3, 2])
    own = rng.choice([{"price": price}, {"windows": [[rng.randint(1, 4), price]]}])
    given["quotas"] = [own | {"quota": rng.randrange(2)}]


CHANGES = [
    *[move_a_number] * 4,
    *[scale_a_list, drop_an_entry, repeat_or_swap_entries, borrow_from_another] * 2,
    *[spoil_an_entry, drop_an_arm_from_a_group, change_the_type, flip_long_run, price_a_quota],
]


def assert_no_change_proves_less(rng, certified, tries):
    """`certified` holds an instance, a horizon and some certificates for them."""
    outcomes = Counter()
    for data, horizon, certificates in certified:
        problem, optimum = samples.problem_of(data), samples.earned(data, horizon)
        other = json.dumps(samples.certificate(rng, data, horizon and min(horizon, 8)))
        for original in certificates:
            for count in [0, *rng.choices([1, 1, 2, 3], k=tries)]:
                given = copy.deepcopy(original)
                for change in rng.choices(CHANGES, k=count):
                    if given:
                        change(rng, given, json.loads(other))
                try:
                    proved = proved_bound(problem, horizon, given)
                except (CertificateError, OutOfReachError):
                    outcomes["refused"] += 1
                else:
                    outcomes["read"] += 1
                    assert proved >= optimum - 1e-9, (data, horizon, given)
    assert outcomes["read"] > outcomes["refused"] / 2 > 0


def solved(data, horizon, method="auto"):
    """The LP's certificate, and any tighter one."""
    given = planning.upper_bound(samples.problem_of(data), horizon, method).to_dict()["certificate"]
    plain = {key: value for key, value in given.items() if key != "tighter"}
    return data, horizon, [plain, given["tighter"]] if "tighter" in given else [plain]


def keys_in(certified):
    return {key for *_, certificates in certified for _, key in places(certificates)}


@pytest.mark.sampled(every=7)
@pytest.mark.parametrize("kind", samples.KINDS)
def test_from_the_solvers_under_every_constraint(kind):
    rng, certified = random.Random(kind), []
    for seed, tag in enumerate(cases.CONSTRAINTS):
        data = cases.instance(seed, kind, tag, arms=3 if kind == "random" else 4)
        certified += [solved(data, horizon) for horizon in (None, rng.randint(2, 6))]
    assert "groups" in keys_in(certified)
    assert_no_change_proves_less(rng, certified, 10)


@pytest.mark.slow
def test_from_the_solvers_after_a_history_and_under_quotas():
    rng, certified = random.Random(0), []
    for seed in range(36):
        kind, horizon = rng.choice([k for k in samples.KINDS if k != "random"]), rng.choice([None, 3, 4])
        forms = ("window", "rounds", "total") if horizon else ("window",)
        data = cases.dated(seed, kind, rng.choice(["at_most"] * 8 + cases.CONSTRAINTS), 4, forms)
        if samples.earned(data, horizon) > -math.inf:
            certified.append(solved(data, horizon, "auto" if horizon else "lp"))
    assert keys_in(certified) >= {"quotas", "groups"}
    assert_no_change_proves_less(rng, certified, 12)


@pytest.mark.slow
def test_from_pruned_searches_local_groups_and_the_long_run():
    lines = Path(__file__).with_name("certificates.jsonl").read_text().splitlines()
    saved = [json.loads(line) for line in lines]
    certified = [(own["instance"], own["horizon"], [own["certificate"]]) for own in saved]
    assert keys_in(certified) >= {"pruned", "shares", "parts", "levels", "long_run", "windows"}
    for data, horizon, (given,) in certified:
        assert proved_bound(samples.problem_of(data), horizon, given) <= given["bound"] * (1 + 1e-9)
    assert_no_change_proves_less(random.Random(0), certified, 20)


@pytest.mark.sampled(every=7)
@pytest.mark.parametrize("kind", samples.KINDS)
def test_from_random_certificates(kind):
    drawn = [own for own in samples.samples(kind, 20) if (own[1] or 0) <= 4]
    assert_no_change_proves_less(
        random.Random(kind), [(data, horizon, [given]) for data, horizon, given, _ in drawn], 8
    )


@pytest.mark.slow
def test_a_groups_total_over_a_very_long_horizon_does_not_overflow():
    horizon, given = (
        2**18 + 2**15,
        {"type": "slot_price", "price": 0, "groups": [{"arms": [0], "fractions": [1]}]},
    )
    assert proved_bound(planning.Blocking([31], [1]), horizon, given) == 31 * horizon
