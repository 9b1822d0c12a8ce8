# SPDX-License-Identifier: GPL-2.0 OR MIT
"""Prints one of the manual's tables as CSV. `ssd-model/measure` runs this."""

import csv
import inspect
import sys
from collections.abc import Callable
from pathlib import Path

import beside_mqsim
import papers
from common import Rows

TABLES: dict[str, Callable[..., Rows]] = {
    "mqsim-import": beside_mqsim.shipped_files,
    "mqsim-collection": beside_mqsim.collection,
    "mqsim-speed": beside_mqsim.speed,
    "flin-conditions": papers.flin,
    "flin-loads": papers.flin_loads,
    "cars-conditions": papers.cars,
    "papers-simulated": papers.beside_the_papers,
    "tabs-drives": papers.tabs,
}


def main(name: str, *arguments: str) -> None:
    if name not in TABLES:
        sys.exit(f"no table is called {name}")
    folders = [Path(argument).resolve() for argument in arguments]
    needed = list(inspect.signature(TABLES[name]).parameters)
    if len(folders) != len(needed) or not all(folder.is_dir() for folder in folders):
        sys.exit(f"{name} needs these folders: {' '.join(needed).upper() or 'none'}")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for row in TABLES[name](*folders):
        writer.writerow(row)
        sys.stdout.flush()


main(*sys.argv[1:])
