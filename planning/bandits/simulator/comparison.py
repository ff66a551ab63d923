"""The result of simulating several policies on the same random rewards and delays, and its tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from planning.bandits.simulator.curves import CURVE_LABELS, SUMMARY_CURVES, Simulation, simulations_as_latex
from planning.model.inputs.frames import frame
from planning.model.inputs.names import html_table
from planning.model.result import stamp

#: The titles of the summary's columns. The full description of "regret" is too long for one.
_COLUMN_TITLES = CURVE_LABELS | {"regret": "regret"}


class Simulations(Mapping[str, Simulation]):
    """Several simulations on the same random rewards and delays, as a read-only dict by label.

    Learners differ in their full-information policies, so compare them by reward or share, and not by regret.

    Parameters
    ----------
    found : dict
        Each policy's :class:`Simulation`, by its label, in the order given to :func:`simulate`.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking([0.9, 0.1], [1, 1])
    >>> found = planning.simulate(problem, ["thompson", "uniform"], horizon=200, runs=2, jobs=1)
    >>> found["thompson"].reward > found["uniform"].reward
    True
    """

    #: The titles of the columns of `summary`.
    header = ("policy", *(_COLUMN_TITLES[curve] for curve in SUMMARY_CURVES), "α")

    def __init__(self, found: Mapping[str, Simulation]) -> None:
        self._found = dict(found)

    def __getitem__(self, label: str) -> Simulation:
        return self._found[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of all the simulations, each once."""
        return tuple(dict.fromkeys(note for simulation in self.values() for note in simulation.notes))

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan simulate --json` prints.

        Returns
        -------
        dict
            "policies" lists each policy's :meth:`Simulation.to_dict`, with its "label".
        """
        return {
            **stamp(),
            "policies": [{"label": label, **simulation.to_dict()} for label, simulation in self.items()],
        }

    def to_rows(self) -> list[Sequence[Any]]:
        """All the curves as one table.

        Returns
        -------
        list of tuple
            A header, then a row for each policy and mark, with each curve's mean and quantiles.
        """
        tables = {label: simulation.to_rows(list(CURVE_LABELS)) for label, simulation in self.items()}
        first_table = next(iter(tables.values()))
        rows: list[Sequence[Any]] = [("policy", *first_table[0])]
        for label, table in tables.items():
            rows += [(label, *row) for row in table[1:]]
        return rows

    def to_frame(self) -> Any:
        """The table of :meth:`to_rows` as a data frame.

        Returns
        -------
        DataFrame
            Of pandas or Polars, one of which must be installed.
        """
        header, *rows = self.to_rows()
        return frame(header, rows)

    def summary(self) -> list[list[str]]:
        """The final figures, as `banditplan simulate` prints them.

        Returns
        -------
        list of list of str
            A row for each policy, with the columns in `header`.
        """
        return [
            [label, *map(simulation.in_words, SUMMARY_CURVES), f"{simulation.alpha:.4g}"]
            for label, simulation in self.items()
        ]

    def to_latex(self) -> str:
        """The final figures as a table for a paper.

        Returns
        -------
        str
            A LaTeX `tabular` with a row for each policy and setting, which needs the package booktabs.
        """
        return simulations_as_latex(self)

    def __repr__(self) -> str:
        rewards = "; ".join(f"{label}: reward {simulation.reward:.6g}" for label, simulation in self.items())
        return f"<Simulations: {rewards}>"

    def _repr_html_(self) -> str:
        return html_table([*self.summary(), *(("note", note) for note in self.notes)], self.header)
