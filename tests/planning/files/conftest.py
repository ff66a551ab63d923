import openpyxl
import pytest


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes as a CSV file, or a list of rows as a workbook."""

    def call(content):
        if isinstance(content, list):
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path := tmp_path / "table.xlsx")
        else:
            (path := tmp_path / "table.csv").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        return path

    return call
