"""The package's version, which names the git commit that the code came from.

A version such as 0.1.0.post7+g1a2b3c4d5 means the commit 1a2b3c4d5, seven commits after release 0.1.0. A
further suffix after the commit means that the checkout had uncommitted changes.
"""

import functools
import re
from contextlib import suppress
from pathlib import Path

#: The seconds that git may take to name a commit.
_GIT_TIMEOUT_SECONDS = 5
#: Two abbreviated hashes name the same commit if this many of their first digits agree.
_COMPARED_DIGITS = 7


def _commit(checkout: Path) -> str:
    """The current commit, such as "1a2b3c4d5" or "1a2b3c4d5.dirty". It is empty outside our checkout."""
    if not (checkout / ".git").exists() or not (checkout / "reductions").is_dir():
        return ""
    import subprocess

    command = [
        "git",
        "-C",
        str(checkout),
        "describe",
        "--always",
        "--exclude=*",  # With every tag excluded, git prints the hash.
        "--abbrev=9",
        "--dirty=.dirty",
    ]
    with suppress(OSError, subprocess.SubprocessError):
        found = subprocess.run(
            command, capture_output=True, text=True, timeout=_GIT_TIMEOUT_SECONDS, check=True
        )
        return found.stdout.strip()
    return ""


def _brought_up_to_date(built: str, commit: str) -> str:
    """The version `built`, changed to name the checkout's `commit` if it names another.

    An editable install runs whatever its checkout holds, which may not be what was built.

    >>> _brought_up_to_date("0.1.0.post7+g1a2b3c4d5", "1a2b3c4d5")
    '0.1.0.post7+g1a2b3c4d5'
    >>> _brought_up_to_date("0.1.0.post7+g1a2b3c4d5", "1a2b3c4d5.dirty")
    '0.1.0+g1a2b3c4d5.dirty'
    """
    release, _, built_commit = built.partition("+g")
    built_hash, *built_suffixes = built_commit.split(".")
    current_hash, *current_suffixes = commit.split(".")
    same_hash = built_hash != "" and current_hash[:_COMPARED_DIGITS] == built_hash[:_COMPARED_DIGITS]
    equally_dirty = bool(built_suffixes) == bool(current_suffixes)
    if not commit or (same_hash and equally_dirty):
        return built
    release = re.sub(r"[.]post[0-9]+$", "", release)  # The count of commits since the release is stale.
    return f"{release}+g{commit}"


@functools.cache
def version() -> str:
    from importlib import metadata

    try:
        built = metadata.version("banditplan")
    except metadata.PackageNotFoundError:  # It is run from a folder, without being installed.
        built = "0"
    return _brought_up_to_date(built, _commit(Path(__file__).parents[2]))
