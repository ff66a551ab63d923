"""A CSV file of rows that grows as work finishes, and from which the same work can resume."""

import csv
import json
from codecs import BOM_UTF8
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from banditplan_base.errors import InputError
from planning.files.saving import check_target, replacing, save_text, to_csv
from planning.files.tables.cells import name_in
from planning.files.text.json_text import parse_json, to_json
from planning.files.text.schema import check_format
from planning.files.text.source import Location, decode, naming, read_bytes
from planning.model.inputs.names import printable
from planning.model.result import stamp


class Journal:
    """Rows come in groups of `group`, one line each. The settings are kept in a file beside them."""

    def __init__(
        self,
        path: Location,
        columns: Mapping[str, Callable[[str], Any]],
        group: int,
        settings: Mapping[str, Any],
    ) -> None:
        check_target(path, (".csv",))
        self._path, self._columns = Path(path), columns
        beside = self._settings = self._path.with_suffix(".settings.json")
        wanted = json.loads(to_json({**stamp(), **settings}))
        #: Whether the file has been given the mark by which Excel knows UTF-8.
        self._marked = False
        #: The rows that an earlier run finished.
        self.rows: list[dict[str, Any]] = []
        if self._path.exists() and self._path.stat().st_size:
            with naming(path):
                _check_settings(beside, wanted)
                self._resume(group)
        else:
            save_text(beside, to_json(wanted))
            save_text(self._path, to_csv([list(columns)]))

    def _resume(self, group: int) -> None:
        header = to_csv([list(self._columns)]).encode()
        first, *lines = [line + b"\n" for line in self._path.read_bytes().split(b"\n")[:-1]] or [header]
        if first.removeprefix(BOM_UTF8) != header:
            raise InputError(
                "row 1: the header has been changed, so the study cannot resume; choose another -o"
            )
        lines = lines[: len(lines) - len(lines) % group]  # A kill can leave part of a group.
        csv.field_size_limit(max([csv.field_size_limit(), *map(len, lines)]))
        for at, line in enumerate(lines, 2):
            try:
                cells = zip(self._columns.items(), next(csv.reader([line.decode()])), strict=True)
                self.rows.append(
                    {name: kind(name_in(cell)) if cell else None for (name, kind), cell in cells}
                )
            except (ValueError, csv.Error):
                raise InputError(
                    f"row {at} has been changed, so the study cannot resume; choose another -o"
                ) from None
        with replacing(self._path) as draft:
            draft.write_bytes(b"".join([first, *lines]))

    def add(self, rows: Iterable[Mapping[str, Any]]) -> None:
        text = to_csv([row[name] for name in self._columns] for row in rows)
        try:
            if not (text.isascii() or self._marked):
                with replacing(self._path) as draft:
                    draft.write_bytes(BOM_UTF8 + self._path.read_bytes().removeprefix(BOM_UTF8))
                self._marked = True
            with self._path.open("ab") as stream:
                stream.write(text.encode())
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot be written ({error.strerror}); mend that, and run again to resume"
            ) from None

    def remove(self) -> None:
        """For work whose rows are of no use once it is done."""
        for path in (self._path, self._settings):
            path.unlink(missing_ok=True)


def _check_settings(beside: Path, wanted: dict[str, Any]) -> None:
    if not beside.exists():
        raise InputError(
            f"the file exists, but without {beside.name} it cannot be resumed; choose another -o"
        )
    saved = parse_json(decode(read_bytes(beside)))
    check_format(saved)
    for key in wanted | saved:
        if saved.get(key) != (value := wanted.get(key)) and key != "version":  # An upgrade loses no work.
            change = f"{key}: {printable(str(saved.get(key)), 60)}, now {printable(str(value), 60)}"
            raise InputError(
                f"it was begun with other settings ({change}); repeat those, or choose another -o"
            )
