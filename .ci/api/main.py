"""Checks that the public API has only grown since a release, or lists it for a new release.

Usage: main.py check LISTING JSON...
       main.py list JSON... > LISTING

Each JSON file is rustdoc's description of one crate. `.ci/released-api` makes them.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from listing import EXHAUSTIVE, Api, Listing

INDENT = "  "


def read(file: Path) -> Listing:
    listing: Listing = {}
    facts: set[str] = set()
    for line in file.read_text().splitlines():
        if line.startswith(INDENT):
            facts.add(line.removeprefix(INDENT))
        else:
            facts = listing.setdefault(line, set())
    return listing


def write(listing: Listing) -> None:
    # A subject starts with its kind, and the rest is its path.
    for subject in sorted(listing, key=lambda subject: (subject.partition(" ")[2], subject)):
        print(subject)
        for fact in sorted(listing[subject]):
            print(INDENT + fact)


def breaks(released: Listing, today: Listing) -> Iterator[str]:
    """Yields each difference that can stop a caller's code from compiling."""
    for subject, promised in released.items():
        if subject not in today:
            yield f"{subject}: has been removed"
            continue
        for fact in sorted(promised - today[subject]):
            # A trait's method may gain a default.
            if not fact.startswith("requires "):
                yield f"{subject}: has lost `{fact}`"
        for fact in sorted(today[subject] - promised):
            if fact.startswith("requires "):
                yield f"{subject}: `{fact}`, which callers' impls need not have"
            elif EXHAUSTIVE in promised and fact.startswith(("field ", "variant ")):
                yield f"{subject}: is exhaustive, and has gained `{fact}`"


def main() -> None:
    match sys.argv[1:]:
        case ["list", *files] if files:
            write(Api(map(Path, files), released={}).listing())
        case ["check", listing, *files] if files:
            released = read(Path(listing))
            found = list(breaks(released, Api(map(Path, files), released).listing()))
            if found:
                sys.exit("\n".join([f"the public API breaks {listing}:", *found]))
            print(f"the public API keeps all {len(released)} items of {listing}")
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
