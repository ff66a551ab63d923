"""Edits to a tape: random ones for the search, and simplifying ones for shrinking what it has found.

A *tape* (see `tapes.py`) holds the random draws from which an instance was built, grouped by the *site* in
the code that asked for them. A draw is a discrete *choice*, such as a delay, or a *real* in [0, 1), such as
a reward. Worst cases tend to have rewards that are nearly equal or in the proportions of small whole
numbers, and delays that are short or consecutive, so the edits favour those patterns.

The probabilities of the edits are heuristic. A `roll` is one uniform number that selects among them.
"""

from collections.abc import Iterator

import numpy as np

from reductions.hunting.tapes import Draw, Tape

#: The difference between neighbours among nearly equal reals. It survives rounding to four decimals.
TIE_BREAK_STEP = 1e-4
#: Computed reals are rounded to so many decimals, which removes the noise of floating point.
_DECIMALS = 6
#: The grids that shrinking tries, from coarse to fine. With the grid (top, denominator), a site's greatest
#: real becomes top / denominator, and the others become multiples of 1 / denominator.
_GRIDS = (
    *((top, 10) for top in range(1, 10)),
    *((top, 100) for top in (10, 12, 20, 30, 50, 60)),
    (100, 1000),
)
#: The differences between nearly equal reals that shrinking tries, from coarse to fine.
_SHRINKING_STEPS = (0.1, 0.01, 0.001, TIE_BREAK_STEP)
#: When the search moves a real towards a grid, the real keeps this share of its distance from the grid.
_KEPT_OFFSET = 0.02
#: The highest point of the search's grids. It is below 1 so that a kept offset fits above it, and its
#: halves, thirds and quarters are whole hundredths.
_GRID_TOP = 0.96
#: The standard deviations, one of which is used to add Gaussian noise to a real.
_NOISE_SCALES = (0.01, 0.1, 0.3)
#: The probability that a mutation is followed by another.
_REPEAT_PROBABILITY = 0.25
#: The probability that `with_low_choices` lowers the choices at a site.
_LOWERING_PROBABILITY = 0.6
#: Shrinking tries every lower value of a choice up to this one, and only three values for a higher choice.
_SMALL_CHOICE = 16
#: Shrinking tries at most so many roundings of one real.
_MOST_ROUNDINGS = 4


def _are_reals(draws: list[Draw]) -> bool:
    """Whether there are draws, and none of them is a choice."""
    return bool(draws) and not any(draw.is_choice for draw in draws)


def _nearly_equal(reals: list[Draw], step: float = TIE_BREAK_STEP) -> list[Draw]:
    """Replace the reals by 1 − step, 1 − 2·step, ..., keeping their order and their ties.

    That is the worst case for a rule, such as greedy, that sees only the order of the rewards.
    """
    descending = sorted({real.value for real in reals}, reverse=True)
    ranks = {value: rank for rank, value in enumerate(descending, 1)}
    return [real.with_value(round(1 - step * ranks[real.value], _DECIMALS)) for real in reals]


def _scale_to(reals: list[Draw], top: int) -> list[float]:
    """The reals' values, scaled so that the greatest is `top`. If all are 0, they stay so."""
    greatest = max(real.value for real in reals) or 1
    return [real.value / greatest * top for real in reals]


def _snap_to_grid(reals: list[Draw], top: int, denominator: int) -> list[Draw]:
    """Scale the reals to a maximum of top / denominator, and round them to multiples of 1 / denominator."""
    scaled = _scale_to(reals, top)
    return [real.with_value(round(x) / denominator) for real, x in zip(reals, scaled, strict=True)]


def _move_near_grid(reals: list[Draw], top: int) -> list[Draw]:
    """Put the reals nearly in the proportions of whole numbers up to `top`. The offsets left break ties."""
    scaled = _scale_to(reals, top)
    spacing = _GRID_TOP / top
    return [
        real.with_value(spacing * (round(x) + _KEPT_OFFSET * (x - round(x))))
        for real, x in zip(reals, scaled, strict=True)
    ]


def _mutate_one_draw(draws: list[Draw], rng: np.random.Generator) -> list[Draw]:
    """A site's draws, with one of them changed at random. `with_value` brings it back into its range."""
    index, other_index = rng.integers(len(draws), size=2)
    roll = rng.random()
    draw = draws[index]
    span = draw.options if draw.is_choice else 1
    if roll < 0.25:  # Draw it afresh.
        value = rng.random() * span
        if draw.is_choice:
            value -= 0.5  # All options are then equally likely after rounding.
    elif roll < 0.5:  # Make it equal or adjacent to another draw.
        step = 1 if draw.is_choice else TIE_BREAK_STEP
        value = draws[other_index].value + rng.integers(-1, 2) * step
    elif roll < 0.6:  # Move it to an end of its range.
        value = int(rng.integers(2)) * span
    elif draw.is_choice:
        value = draw.value + rng.choice([-1, 1])
    else:
        value = draw.value + rng.normal(0, rng.choice(_NOISE_SCALES))
    return [*draws[:index], draw.with_value(float(value)), *draws[index + 1 :]]


def _mutate_many_draws(draws: list[Draw], rng: np.random.Generator) -> list[Draw]:
    """A site's draws, with all of its reals or a run of its choices changed together."""
    if not draws[0].is_choice:
        if rng.random() < 0.4:
            return _nearly_equal(draws)
        return _move_near_grid(draws, top=int(rng.integers(1, 5)))

    if rng.random() < 0.5:
        start, stop = 0, len(draws)
    else:
        start, stop = sorted(rng.choice(len(draws) + 1, size=2, replace=False))
    run = draws[start:stop]
    step = int(rng.integers(-1, 2))
    if rng.random() < 0.4:  # Shift the whole run by −1, 0 or 1.
        new_run = [draw.with_value(draw.value + step) for draw in run]
    else:  # Make it a falling staircase, a constant or a rising staircase.
        new_run = [draw.with_value(run[0].value + step * j) for j, draw in enumerate(run)]
    return [*draws[:start], *new_run, *draws[stop:]]


def _mutate_arms(tape: Tape, arms: int, rng: np.random.Generator) -> Tape:
    """The tape with an arm dropped, duplicated, overwritten by another, or swapped with another."""
    arm, other_arm = rng.integers(arms, size=2)
    roll = rng.random()
    order = list(range(arms))
    if roll < 0.3:
        if roll < 0.1:  # Drop the arm.
            del order[arm]
        else:  # Add a copy of the arm.
            order.append(arm)
        # It is not known which draw sets the number of arms, so there is a tape for each guess.
        resized = list(tape.resized_tapes(arms, order))
        return resized[rng.integers(len(resized))] if resized else tape

    if roll < 0.6:  # Overwrite the arm with the other.
        order[arm] = other_arm
    else:  # Swap the two.
        order[arm], order[other_arm] = other_arm, arm
    site = list(tape.sites)[rng.integers(len(tape.sites))]
    # Half of the overwrites and an eighth of the swaps move whole arms. The rest move what one site drew
    # for them, such as their delays alone.
    if roll < 0.45 or roll > 0.95:
        return tape.with_arm_order(arms, order)
    return tape.with_arm_order(arms, order, [site])


def mutate(tape: Tape, arms: int, rng: np.random.Generator) -> Tape:
    """A random neighbour of the tape, whose instance has so many arms."""
    # A choice with a single option cannot change.
    sites = [site for site in tape.sites if any(draw.options != 1 for draw in tape.draws(site))]
    if not sites:
        return _with_new_seed(tape, rng)
    roll = rng.random()
    if roll < 0.02:
        return _with_new_seed(tape, rng)
    if roll < 0.3:
        tape = _mutate_arms(tape, arms, rng)
    else:
        weights = np.sqrt([len(tape.draws(site)) for site in sites])
        site = sites[rng.choice(len(sites), p=weights / weights.sum())]
        mutate_draws = _mutate_many_draws if roll < 0.42 else _mutate_one_draw
        tape = tape.with_draws(site, mutate_draws(tape.draws(site), rng))
    return mutate(tape, arms, rng) if rng.random() < _REPEAT_PROBABILITY else tape


def _with_new_seed(tape: Tape, rng: np.random.Generator) -> Tape:
    """The same draws with another seed, which changes whatever is drawn that the tape does not hold."""
    return tape._replace(seed=random_seed(rng))


def random_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


def with_coarse_reals(tape: Tape, arms: int, top: int) -> Tape:
    """The tape with its reals restricted to a few patterns, which makes the space to search far smaller.

    At a site with at most one real for each arm, such as a reward, they become nearly equal. At a site with
    more, such as a table of payoffs, they are put in the proportions of whole numbers from 0 to `top`.
    """
    for site in tape.sites:
        draws = tape.draws(site)
        if not _are_reals(draws):
            continue
        if len(draws) <= arms:
            coarse = _nearly_equal(draws)
        else:
            coarse = [real.with_value(round(real.value * top) / top * _GRID_TOP) for real in draws]
        tape = tape.with_draws(site, coarse)
    return tape


def with_low_choices(tape: Tape, rng: np.random.Generator) -> Tape:
    """The tape with the choices at some sites of three or more draws reduced modulo a small number.

    The aim is short delays, which are quick to solve and conflict with each other more often.
    """
    for site in tape.sites:
        draws = tape.draws(site)
        if len(draws) > 2 and rng.random() < _LOWERING_PROBABILITY:
            modulus = int(rng.integers(2, 7))
            lowered = [draw.with_value(draw.value % modulus) if draw.is_choice else draw for draw in draws]
            tape = tape.with_draws(site, lowered)
    return tape


def simplifications(tape: Tape, arms: int) -> Iterator[Tape]:
    """The tapes that shrinking tries: with an arm fewer, a site's reals rounded, or one draw simplified."""
    for dropped in reversed(range(arms)):
        yield from tape.resized_tapes(arms, [arm for arm in range(arms) if arm != dropped])
    for site in tape.sites:
        draws = tape.draws(site)
        if _are_reals(draws):
            for top, denominator in _GRIDS:
                yield tape.with_draws(site, _snap_to_grid(draws, top, denominator))
            for step in _SHRINKING_STEPS:
                yield tape.with_draws(site, _nearly_equal(draws, step))
        for index, draw in enumerate(draws):
            for value in _simpler_values(draw):
                yield tape.with_draws(site, [*draws[:index], draw.with_value(value), *draws[index + 1 :]])


def _simpler_values(draw: Draw) -> list[float]:
    """Lower values for a choice. For a real, 0 and its roundings to fewer decimals."""
    if draw.is_choice:
        choice = int(draw.value)
        return list(range(choice)) if choice <= _SMALL_CHOICE else [0, choice // 2, choice - 1]
    if draw.value == 0:
        return []
    # A real must stay below 1, so 0.97 is rounded to 0.9.
    roundings = (min(round(draw.value, digits), 1 - 0.1**digits) for digits in range(1, draw.decimals))
    nonzero = [round(value, _DECIMALS) for value in roundings if value != 0]
    return [0, *nonzero[:_MOST_ROUNDINGS]]
