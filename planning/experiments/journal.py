"""A CSV file of rows that grows as work finishes, and from which the same work can resume."""

import csv
import json
from codecs import BOM_UTF8
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from banditplan_base.errors import InputError
from planning.files.saving import atomic_write, check_target, save_text, to_csv
from planning.files.tables.cells import name_in
from planning.files.text.json_text import parse_json, to_json
from planning.files.text.schema import check_format
from planning.files.text.source import Location, decode, prefix_errors_with, read_bytes
from planning.model.inputs.names import printable
from planning.model.result import stamp

#: The work resumes though these have changed. An upgrade of the package loses no work, and the caller tests
#: what a new fingerprint of the user's code means for the rows.
_CHANGEABLE_SETTINGS = ("version", "fingerprint")
_ADVICE = "choose another output (-o)"


class Journal:
    """Opens the file at `path`, and reads its rows if an earlier run with the same settings began it.

    `columns` maps each column's name to the function that parses its cells. Each row takes one line, and one
    piece of work gives `group_size` rows. The settings are kept in a JSON file beside the rows. The caller
    keeps other runs away from both files, with `sole_writer`.
    """

    def __init__(
        self,
        path: Location,
        columns: Mapping[str, Callable[[str], Any]],
        group_size: int,
        settings: Mapping[str, Any],
    ) -> None:
        check_target(path, (".csv",))
        self.path = Path(path)
        self._settings_path = _settings_path(path)
        self._columns = columns
        #: Whether this run has given the file the byte order mark by which Excel recognises UTF-8.
        self._has_bom = False
        #: The rows that an earlier run finished.
        self.rows: list[dict[str, Any]] = []
        # A trip through JSON gives the settings the form in which saved ones are read. The stamp adds the
        # keys "format" and "version".
        self.settings: dict[str, Any] = json.loads(to_json({**stamp(), **settings}))
        #: The settings with which an earlier run began the file, or None if the file is new.
        self.saved_settings = saved_settings(path)
        if self.saved_settings is None:
            self.save_settings()
            save_text(self.path, to_csv([list(columns)]))
        else:
            with prefix_errors_with(path):
                _check_settings(self.saved_settings, self.settings)
                self._resume(group_size)

    def save_settings(self) -> None:
        """Write the settings. The version stays the one that began the file, as some rows are its work."""
        version = (self.saved_settings or self.settings).get("version")
        save_text(self._settings_path, to_json(self.settings | {"version": version}))

    def _resume(self, group_size: int) -> None:
        """Read the finished rows, and cut off any part of a line or group that a killed run left."""
        expected_header = to_csv([list(self._columns)]).encode()
        whole_lines = [line + b"\n" for line in self.path.read_bytes().split(b"\n")[:-1]]
        header, *lines = whole_lines or [expected_header]
        if header.removeprefix(BOM_UTF8) != expected_header:
            raise InputError(f"row 1: the header has been changed, so the study cannot resume; {_ADVICE}")
        lines = lines[: len(lines) - len(lines) % group_size]
        # A cell may be longer than the csv module allows by default.
        csv.field_size_limit(max([csv.field_size_limit(), *map(len, lines)]))
        for line_number, line in enumerate(lines, 2):
            try:
                cells = zip(self._columns.items(), next(csv.reader([line.decode()])), strict=True)
                # `name_in` takes off the apostrophe that keeps a spreadsheet from reinterpreting a cell.
                self.rows.append(
                    {name: parse(name_in(cell)) if cell else None for (name, parse), cell in cells}
                )
            except (ValueError, csv.Error):
                raise InputError(
                    f"row {line_number} has been changed, so the study cannot resume; {_ADVICE}"
                ) from None
        with atomic_write(self.path) as draft:
            draft.write_bytes(b"".join([header, *lines]))

    def add(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Append rows to the file. It gets a byte order mark with its first text that is not ASCII."""
        text = to_csv([row[name] for name in self._columns] for row in rows)
        try:
            if not (text.isascii() or self._has_bom):
                with atomic_write(self.path) as draft:
                    draft.write_bytes(BOM_UTF8 + self.path.read_bytes().removeprefix(BOM_UTF8))
                self._has_bom = True
            with self.path.open("ab") as stream:
                stream.write(text.encode())
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written ({error.strerror}); mend that, and run again to resume"
            ) from None

    def remove(self) -> None:
        """Delete both files. This is for work whose rows are of no use once it is done."""
        for path in (self.path, self._settings_path):
            path.unlink(missing_ok=True)


def _settings_path(path: Location) -> Path:
    return Path(path).with_suffix(".settings.json")


def saved_settings(path: Location) -> dict[str, Any] | None:
    """The settings with which the journal at this path was begun, or None if none was."""
    if not (Path(path).exists() and Path(path).stat().st_size):
        return None
    settings_path = _settings_path(path)
    with prefix_errors_with(path):
        if not settings_path.exists():
            raise InputError(
                f"the file exists, but without {settings_path.name} it cannot be resumed; {_ADVICE}"
            )
        settings: dict[str, Any] = parse_json(decode(read_bytes(settings_path)))
        check_format(settings)
    return settings


def _check_settings(saved: dict[str, Any], current: dict[str, Any]) -> None:
    """Raise InputError unless the saved settings are the current ones. A missing setting counts as None."""
    for key in current | saved:
        if key in _CHANGEABLE_SETTINGS:
            continue
        old, new = saved.get(key), current.get(key)
        if old != new:
            change = f"{key}: {printable(str(old), 60)}, now {printable(str(new), 60)}"
            raise InputError(f"it was begun with other settings ({change}); repeat those, or {_ADVICE}")
