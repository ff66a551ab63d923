"""Changes to a tape: at random, to search, and towards fewer and rounder numbers, to shrink."""

from collections.abc import Iterator

import numpy as np

from reductions.hunting.tapes import Draw, Tape

#: Between neighbours among nearly equal numbers. It survives rounding to four decimals.
STEP = 1e-4
#: The greatest of a place's numbers, in whole units, with the units in 1: from coarse to fine.
_GRIDS = (
    *((top, 10) for top in range(1, 10)),
    *((top, 100) for top in (10, 12, 20, 30, 50, 60)),
    (100, 1000),
)
#: The share of its distance from a grid that a number keeps.
_LEFT = 0.02
#: The top of such a grid. It leaves room below 1, and is a multiple of 2, 3 and 4 hundredths.
_NEAR_TOP = 0.96
#: A choice with more options is lowered by halves, and not to each of them.
_FEW_OPTIONS = 16


def _levelled(draws: list[Draw], step: float = STEP) -> list[Draw]:
    """All but equal, and in the same order, which is the worst case of a rule that sees only the order."""
    ranks = {value: rank for rank, value in enumerate(sorted({own.value for own in draws}, reverse=True))}
    return [own.at(round(1 - step * (1 + ranks[own.value]), 6)) for own in draws]


def _on_grid(draws: list[Draw], top: int, units: int) -> list[Draw]:
    greatest = max(own.value for own in draws) or 1
    return [own.at(round(own.value / greatest * top) / units) for own in draws]


def _near_grid(draws: list[Draw], top: int) -> list[Draw]:
    """All but in the proportions of small whole numbers. What is left of the differences breaks ties."""
    greatest = max(own.value for own in draws) or 1
    units = [own.value / greatest * top for own in draws]
    return [
        own.at(_NEAR_TOP / top * (round(x) + _LEFT * (x - round(x))))
        for own, x in zip(draws, units, strict=True)
    ]


def _one_changed(draws: list[Draw], rng: np.random.Generator) -> list[Draw]:
    (at, other), move = rng.integers(len(draws), size=2), rng.random()
    own, span = draws[at], draws[at].options or 1
    if move < 0.25:
        value = rng.random() * span - 0.5 * bool(own.options)
    elif move < 0.5:
        value = draws[other].value + rng.integers(-1, 2) * (1 if own.options else STEP)
    elif move < 0.6:
        value = int(rng.integers(2)) * span
    elif own.options:
        value = own.value + rng.choice([-1, 1])
    else:
        value = own.value + rng.normal(0, rng.choice([0.01, 0.1, 0.3]))
    return [*draws[:at], own.at(float(value)), *draws[at + 1 :]]


def _run_changed(draws: list[Draw], rng: np.random.Generator) -> list[Draw]:
    """Numbers are levelled, or made coarse. Choices are shifted together, made equal, or made a staircase."""
    if not draws[0].options:
        return _levelled(draws) if rng.random() < 0.4 else _near_grid(draws, int(rng.integers(1, 5)))
    start, stop = (0, len(draws)) if rng.random() < 0.5 else sorted(rng.choice(len(draws) + 1, 2, False))
    slope, shift = int(rng.integers(-1, 2)), rng.random() < 0.4
    run = (
        own.at(own.value + slope if shift else draws[start].value + slope * j)
        for j, own in enumerate(draws[start:stop])
    )
    return [*draws[:start], *run, *draws[stop:]]


def _arms_changed(tape: Tape, arms: int, rng: np.random.Generator) -> Tape:
    """An arm is dropped, doubled or copied over another; or two swap, at every place or at one."""
    (i, j), move, order = rng.integers(arms, size=2), rng.random(), list(range(arms))
    if move < 0.3:
        options = list(tape.resized(arms, order[:i] + order[i + 1 :] if move < 0.1 else [*order, i]))
        return options[rng.integers(len(options))] if options else tape
    order[i], order[j] = j, j if move < 0.6 else i
    place = list(tape.places)[rng.integers(len(tape.places))]
    return tape.with_arms(arms, order, None if move < 0.45 or move > 0.95 else [place])


def mutated(tape: Tape, arms: int, rng: np.random.Generator) -> Tape:
    """A neighbour of the tape of an instance with so many arms."""
    places = [place for place in tape.places if any(own.options != 1 for own in tape.draws(place))]
    if not places or (move := rng.random()) < 0.02:
        return tape._replace(seed=int(rng.integers(2**62)))
    if move < 0.3:
        tape = _arms_changed(tape, arms, rng)
    else:
        weights = np.sqrt([len(tape.draws(place)) for place in places])
        place = places[rng.choice(len(places), p=weights / weights.sum())]
        tape = tape.with_draws(place, (_run_changed if move < 0.42 else _one_changed)(tape.draws(place), rng))
    return mutated(tape, arms, rng) if rng.random() < 0.25 else tape


def plain(tape: Tape, arms: int, top: int) -> Tape:
    """A number for each arm is levelled. Several for each are put in the proportions of 0, 1, ... `top`."""
    for place in tape.places:
        if (draws := tape.draws(place)) and not any(own.options for own in draws):
            coarse = (own.at(round(own.value * top) / top * _NEAR_TOP) for own in draws)
            tape = tape.with_draws(place, _levelled(draws) if len(draws) <= arms else coarse)
    return tape


def lowered(tape: Tape, rng: np.random.Generator) -> Tape:
    """With the choices at some places made low, as short delays are quick to solve and clash more."""
    for place in tape.places:
        if len(draws := tape.draws(place)) > 2 and rng.random() < 0.6:
            top = int(rng.integers(2, 7))
            tape = tape.with_draws(place, (own.at(own.value % top) if own.options else own for own in draws))
    return tape


def simpler(tape: Tape, arms: int) -> Iterator[Tape]:
    """With an arm fewer, a lower choice, or rounder numbers."""
    for arm in reversed(range(arms)):
        yield from tape.resized(arms, [j for j in range(arms) if j != arm])
    for place in tape.places:
        draws = tape.draws(place)
        if draws and not any(own.options for own in draws):
            grids = [_on_grid(draws, *grid) for grid in _GRIDS]
            levels = [_levelled(draws, step) for step in (0.1, 0.01, 0.001, STEP)]
            yield from (tape.with_draws(place, new) for new in [*grids, *levels])
        for at, own in enumerate(draws):
            for value in _lower(own):
                yield tape.with_draws(place, [*draws[:at], own.at(value), *draws[at + 1 :]])


def _lower(own: Draw) -> list[float]:
    if own.options:
        whole = int(own.value)
        return list(range(whole)) if whole <= _FEW_OPTIONS else [0, whole // 2, whole - 1]
    rounded = (min(round(own.value, digits), 1 - 0.1**digits) for digits in range(1, own.decimals))
    return [0] * bool(own.value) + [round(value, 6) for value in rounded if value][:4]
