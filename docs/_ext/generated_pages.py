"""Writes the reference from the code: a page for each public name and each command. Copies the notebooks."""

import importlib
import inspect
import re
import shutil
from importlib import metadata
from pathlib import Path

import typer
from public import HOOKS, MODULES, PAPERS
from sphinx.util import logging

from planning.cli import app as command_line

DOCS = Path(__file__).parents[1]
GENERATED = DOCS / "_generated"


def write(name, lines):
    (path := GENERATED / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")


def module_page(name, listed):
    """A name that two modules export has one page, under the first."""
    module = importlib.import_module(name)
    lines = [name, "=" * len(name), "", inspect.getdoc(module), "", f".. currentmodule:: {name}"]
    for title, is_kind in (("Functions", inspect.isroutine), ("Classes", inspect.isclass)):
        members = [member for member in sorted(module.__all__) if is_kind(getattr(module, member))]
        members = [member for member in members if listed.setdefault(getattr(module, member), name) == name]
        if members:
            lines += [
                "",
                title,
                "-" * len(title),
                "",
                ".. autosummary::",
                "   :toctree:",
                "   :nosignatures:",
                "",
            ]
            lines += [f"   {member}" for member in members]
    return lines


def row(parameter, context):
    """An argument or an option, as `--help` gives it."""
    typed, said = parameter.get_help_record(context) or (parameter.human_readable_name, "")
    typed, said = typed.replace("int range", "int"), re.sub(r"x>=(\d+)", r"at least \1", said)
    cells = f"`{typed}`", said.replace("<", r"\<").replace("[", r"\[").replace("*", r"\*")
    return "| " + " | ".join(cell.replace("|", r"\|").replace("\n", " ") for cell in cells) + " |"


def command_section(command, words, depth):
    context = typer.Context(command, info_name=" ".join(words))
    usage = re.sub(r"[{}]|\[(?=\[)|(?<=\])\]", "", " ".join([*words, *command.collect_usage_pieces(context)]))
    lines = [
        f"{'#' * depth} {' '.join(words[1:])}",
        "",
        f"`{usage}`",
        "",
        inspect.cleandoc(command.help or ""),
    ]
    shown = [parameter for parameter in command.params if not getattr(parameter, "hidden", False)]
    if rows := [row(parameter, context) for parameter in shown]:
        lines += ["", "| argument or option | meaning |", "|---|---|", *rows]
    if command.epilog:
        lines += ["", "```text", command.epilog.replace("\b\n", ""), "```"]
    for name, subcommand in getattr(command, "commands", {}).items():
        lines += ["", *command_section(subcommand, [*words, name], depth + 1)]
    return lines


def generate(app, config):
    listed = {}
    for name in (*MODULES, PAPERS):
        write(f"python/{name}.rst", module_page(name, listed))
    commands = dict(command_line.COMMANDS)
    for entry in metadata.entry_points(group="banditplan.commands"):
        commands |= entry.load()
    for name in commands:
        command = typer.main.get_command(command_line.build(name)).commands[name]
        write(f"commands/{name}.md", command_section(command, ["banditplan", name], 1))
    (GENERATED / "notebooks").mkdir(exist_ok=True)
    for notebook in (DOCS.parent / "notebooks").glob("*.ipynb"):
        shutil.copy(notebook, GENERATED / "notebooks")


def skip_hooks(app, what, name, member, skip, options):
    is_field = (getattr(member, "__doc__", None) or "").startswith("Alias for field")  # of a named tuple
    return True if is_field or (name in HOOKS and inspect.isroutine(member)) else None


def require_source_links(app, exception):
    """Sphinx silently leaves out a link to a source that it cannot find. This makes that a warning."""
    if exception is not None or app.builder.name != "html":
        return
    for page in Path(app.outdir, "_generated", "python").glob("*.html"):
        if page.stem not in (*MODULES, PAPERS) and "viewcode-link" not in page.read_text(encoding="utf-8"):
            logging.getLogger(__name__).warning("%s has no link to its source", page.stem)


def setup(app):
    app.connect("build-finished", require_source_links)
    app.connect("autodoc-skip-member", skip_hooks)
    app.connect("config-inited", generate)
    return {"parallel_read_safe": True}
