"""The pytest fixture `start_lab`, which installing the package makes available."""

import contextlib
import os
import pathlib
from collections.abc import Callable, Iterator
from typing import Any

import pytest

from .lab import Lab


@pytest.fixture
def start_lab(tmp_path: pathlib.Path) -> Iterator[Callable[..., Lab]]:
    """A function like `Lab.start`. Its labs write under `tmp_path`, and end with the test."""
    labs: list[Lab] = []
    with contextlib.ExitStack() as stack:

        def start(topology: str | os.PathLike[str], **options: Any) -> Lab:
            options.setdefault("out", tmp_path / f"lab-{len(labs) + 1}")
            labs.append(stack.enter_context(Lab.start(topology, **options)))
            return labs[-1]

        yield start
