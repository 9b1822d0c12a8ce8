# SPDX-License-Identifier: GPL-2.0 OR MIT
"""Runs one scenario in MQSim, and through `fairio import`."""

import re
import resource
import shlex
import subprocess
import xml.etree.ElementTree as xml
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from common import fairio, results

Settings = Mapping[str, object]


@dataclass
class Outcome:
    means_us: list[float]
    lost_requests: int
    pages_moved: float
    cpu_s: float


def element(tag: str, *children: xml.Element, **values: object) -> xml.Element:
    made = xml.Element(tag)
    made.extend(children)
    for key, value in values.items():
        xml.SubElement(made, key).text = str(value)
    return made


def changed(tree: xml.Element, settings: Settings) -> xml.Element:
    copy = deepcopy(tree)
    for node in copy.iter():
        if node.tag in settings:
            node.text = str(settings[node.tag])
    return copy


def cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@contextmanager
def files(mqsim: Path, drive: xml.Element, scenario: xml.Element) -> Iterator[Path]:
    """A folder with both files, and their import."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "traces").symlink_to(mqsim / "traces")
        xml.ElementTree(drive).write(folder / "ssd.xml")
        xml.ElementTree(element("MQSim_IO_Scenarios", scenario)).write(folder / "load.xml")
        command = fairio("import", "ssd.xml", "load.xml", "-o", "ours", folder=folder)
        (folder / "command").write_text(command)
        yield folder


def ours(folder: Path) -> tuple[Any, float]:
    """The run, and its CPU time."""
    start = cpu_of_children()
    report = results(*shlex.split((folder / "command").read_text())[1:], folder=folder)
    return report["runs"][0], cpu_of_children() - start


def theirs(mqsim: Path, folder: Path) -> Outcome:
    start = cpu_of_children()
    command = [str(mqsim / "MQSim"), "-i", "ssd.xml", "-w", "load.xml"]
    log = subprocess.check_output(command, cwd=folder, stdin=subprocess.DEVNULL, text=True)
    cpu_s = cpu_of_children() - start
    report = (folder / "load_scenario_1.xml").read_text()
    counts = re.findall(r"generated: (\d+) total requests serviced:(\d+)", log)
    victims = re.findall(r'Total_GC_Executions="(\d+)"', report)[0]
    moves_each = re.findall(r'Average_Page_Movement_For_GC="([^"]+)"', report)[0]
    return Outcome(
        # MQSim cuts these down to whole microseconds.
        [int(mean) + 0.5 for mean in re.findall(r"<Device_Response_Time>(\d+)", report)],
        sum(int(made) - int(served) for made, served in counts),
        int(victims) * float(moves_each),
        cpu_s,
    )
