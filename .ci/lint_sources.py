"""Checks two rules for the `.rs` and `.proto` files that rustfmt and Clippy cannot express.

Usage: python3 .ci/lint_sources.py    In the repository's root.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

MAX_COLUMNS = 100

UNBREAKABLE = re.compile(r"\s*//[/!]?\s*(\|.*\||(\[[^\]]+\]: )?<?https?://\S+)")
"""A comment that is a row of a Markdown table, or a URL with at most a link's label."""

ALLOWS_DEPRECATED = re.compile(r"#!?\[[^\]]*\b(allow|expect)\s*\([^\]]*?\bdeprecated\b[^\]]*\]")

COMPAT_REEXPORT = re.compile(
    r"(\s|//.*\n|#\[[^\]]*\])*pub(\([\w ]+\))? use ((crate|self|super)::)*(\w+::)*compat::"
)
"""A re-export from `compat`, after any comments and attributes."""


@dataclass(frozen=True)
class Problem:
    line: int
    message: str


def long_comments(text: str) -> Iterator[Problem]:
    for number, line in enumerate(text.splitlines(), start=1):
        is_comment = line.lstrip().startswith("//")
        if is_comment and len(line) > MAX_COLUMNS and not UNBREAKABLE.fullmatch(line):
            yield Problem(number, f"the comment has {len(line)} columns: wrap it at {MAX_COLUMNS}")


def allowed_deprecations(text: str) -> Iterator[Problem]:
    for attribute in ALLOWS_DEPRECATED.finditer(text):
        # An inner attribute covers its whole module, whatever follows it.
        is_outer = attribute.group().startswith("#[")
        if not (is_outer and COMPAT_REEXPORT.match(text, attribute.end())):
            yield Problem(
                text.count("\n", 0, attribute.start()) + 1,
                "only compat/ and re-exports from it may allow deprecated items",
            )


def main() -> None:
    command = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "*.rs", "*.proto"]
    names = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    count = 0
    # Git still lists a file that has been deleted but not staged.
    for file in filter(Path.exists, map(Path, names.splitlines())):
        text = file.read_text(encoding="utf-8")
        problems = list(long_comments(text))
        if "compat" not in file.parent.parts:
            problems += allowed_deprecations(text)
        for problem in problems:
            print(f"{file}:{problem.line}: {problem.message}")
        count += len(problems)
    if count > 0:
        sys.exit(f"{count} lines break the rules for sources")


if __name__ == "__main__":
    main()
