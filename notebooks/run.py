"""Runs every notebook from an empty folder. With --save, their outputs are written back."""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, timeout=600, record_timing=False).execute(cwd=folder)
        if "--save" in sys.argv:
            nbformat.write(notebook, path)
        print(f"ran {path.name}")
