"""Seeded tiny instances, as the JSON of instance files."""

import random

CONSTRAINTS = ["at_most", "partition", "graphic", "linear", "matching", "knapsack", "subsets", "paths"]
FUNCTIONS = ["coverage", "facility_location", "budget_additive"]


def constraint(rng, tag, names):
    vertices = rng.randint(2, max(3, len(names)))

    def edge():
        return [str(rng.randrange(vertices)), str(rng.randrange(vertices))]

    cut = rng.randint(0, len(names))
    pairs = names[: rng.randint(1, 2)]
    unit = rng.choice([10, 10, 7])
    fields = {
        "at_most": lambda: {"k": rng.randint(1, 3)},
        "partition": lambda: {
            "groups": [{"arms": names[:cut], "k": rng.randint(0, 2)}, {"arms": names[cut + 1 :], "k": 1}]
        },
        "graphic": lambda: {"edges": {a: edge() for a in names}},
        "matching": lambda: {"edges": {a: edge() for a in names}},
        "linear": lambda: {"vectors": {a: [rng.randint(-2, 2) / 10 for _ in range(3)] for a in names}},
        "knapsack": lambda: {"weights": {a: rng.randint(0, 8) / unit for a in names}, "capacity": 0.7},
        "subsets": lambda: {"sets": [rng.sample(names, rng.randint(0, len(names))) for _ in range(3)]},
        "paths": lambda: {
            "edges": {a: edge() for a in names if a not in pairs},
            "pairs": {a: edge() for a in pairs},
        },
    }
    return {"type": tag, **fields[tag]()}


def function(rng, tag, names):
    fields = {
        "coverage": lambda: {
            "covers": {a: rng.sample("uvwxyz", rng.randint(0, 3)) for a in names},
            "weights": {"u": 3, "v": 0.5},
        },
        "facility_location": lambda: {"scores": {a: [rng.randint(0, 5) for _ in range(3)] for a in names}},
        "budget_additive": lambda: {"values": {a: rng.randint(0, 7) for a in names}, "budget": 6},
    }
    return {"type": tag, **fields[tag]()}


def instance(seed, kind, tag="at_most", arms=4, longest=4):
    """`kind` is blocking, random, rested, just_played, or the tag of a set function."""
    rng = random.Random(f"{seed} {kind} {tag}")
    names = [f"a{i}" for i in range(arms)]

    def reward():
        return rng.choice([1.0, round(rng.uniform(-0.2, 1), 3), round(rng.random(), 3)])

    data = {"format": 1, "kind": "blocking", "constraint": constraint(rng, tag, names)}
    if kind in ("rested", "just_played"):
        order = rng.choice([sorted, list])
        curves = [order(reward() for _ in range(rng.randint(1, longest))) for _ in range(arms)]
        curves[-1] = rng.choice([curves[0], curves[-1]])
        listed = [{"name": a, "payoffs": p} for a, p in zip(names, curves, strict=True)]
        return data | {"kind": "recharging", "start": kind, "arms": listed}
    data["arms"] = [{"name": a, "delay": rng.randint(1, longest)} for a in names]
    if kind in FUNCTIONS:
        return data | {"kind": "welfare", "function": function(rng, kind, names)}
    for arm in data["arms"]:
        arm["reward"] = reward()
    if kind == "random":
        for arm in data["arms"][: max(1, arms - 1)]:
            arm["delay"] = dict(
                zip(map(str, rng.sample(range(1, longest + 1), 2)), [0.25, 0.75], strict=True)
            )
    return data


def quota(rng, names, length, form):
    """`form` is window, rounds or total."""
    entry = {"arms": rng.sample(names, rng.choice([1, 1, 2, len(names)]))}
    if form == "window":
        entry["window"] = rng.choice([1, 2, 3, 3, 4, length + 2])
    elif form == "rounds":
        entry["rounds"] = rng.sample(range(1, length + 2), rng.randint(1, 2))
    least = rng.choice([1, 1, 1, 2])
    limits = [{"at_most": rng.choice([0, 1, 1, 2])}] * 3 + [{"at_least": least}] * 2
    return entry | rng.choice([*limits, {"at_least": least, "at_most": least + rng.randint(0, 1)}])


def dated(seed, kind, tag="at_most", length=5, forms=("window", "rounds", "total"), arms=3):
    """An instance with a history, and up to three quotas of these forms."""
    data, rng = (
        instance(seed, kind, tag, arms, longest=length + 2 if seed % 4 == 3 else 3),
        random.Random(f"{seed} {kind} {tag}"),
    )
    names = [arm["name"] for arm in data["arms"]]
    history = {
        name: rng.sample(range(-4, 1), rng.randint(0, 2)) for name in rng.sample(names, rng.randint(0, arms))
    }
    quotas = [quota(rng, names, length, rng.choice(forms)) for _ in range(rng.randint(1, 3) * bool(forms))]
    return data | {"history": history, "quotas": quotas}
