# SPDX-License-Identifier: GPL-2.0 OR MIT
"""Runs the command, and puts its figures into words."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

REPO = Path(__file__).resolve().parents[2]

Rows = Iterator[list[str]]


def fairio(*arguments: str | Path, folder: Path | None = None) -> str:
    command = [os.environ["FAIRIO"], *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(done.stderr)
    return done.stdout


def results(*arguments: str | Path, folder: Path | None = None) -> Any:
    threads = ["-j", os.environ["THREADS"]] if "THREADS" in os.environ else []
    return json.loads(fairio(*arguments, *threads, "--json", folder=folder))


def with_range(figures: Sequence[float], form: str = ".2f") -> str:
    return f"{fmean(figures):{form}} ({min(figures):{form}} to {max(figures):{form}})"
