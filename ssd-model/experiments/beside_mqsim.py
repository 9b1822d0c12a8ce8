# SPDX-License-Identifier: GPL-2.0 OR MIT
"""The simulator beside MQSim, on the same files."""

import xml.etree.ElementTree as xml
from pathlib import Path

from common import Rows, with_range
from mqsim import Settings, changed, element, files, ours, theirs

FETCH = "fast18/queue-fetch-size/"
BACK_END = "fast18/backend-contention/"
CACHE = "fast18/data-cache-contention/"

# As shipped, MQSim stops at the first write to its SIMPLE cache. Most scenarios ask for 100 s.
RUNNABLE_CACHE: Settings = {
    "Caching_Mechanism": "ADVANCED",
    "Enabled_Preconditioning": "false",
    "Stop_Time": 5 * 10**9,
}
SMALL_DRIVE: Settings = {
    "Ideal_Mapping_Table": "true",
    "Transaction_Scheduling_Policy": "OUT_OF_ORDER",
    "Flash_Channel_Count": 2,
    "Chip_No_Per_Channel": 2,
    "Die_No_Per_Chip": 1,
    "Block_No_Per_Plane": 512,
    "Page_No_Per_Block": 64,
    "Overprovisioning_Ratio": 0.25,
}
FLIN_DRIVE: Settings = {
    "Ideal_Mapping_Table": "true",
    "Transaction_Scheduling_Policy": "OUT_OF_ORDER",
    "Die_No_Per_Chip": 1,
    "Block_No_Per_Plane": 4096,
}


def shipped_files(mqsim: Path) -> Rows:
    yield ["files", "changed", "flows", "MQSim µs", "least difference", "greatest"]

    def row(name: str, drive: str, load: str, change: Settings, only: int = 0) -> list[str]:
        config = changed(xml.parse(next(mqsim.glob(drive))).getroot(), change)
        scenarios = list(changed(xml.parse(next(mqsim.glob(load))).getroot(), change))
        means: list[float] = []
        gaps: list[float] = []
        for scenario in scenarios[only - 1 : only] if only else scenarios:
            with files(mqsim, config, scenario) as folder:
                expected = theirs(mqsim, folder).means_us
                flows = ours(folder)[0]["flows"]
            means += expected
            gaps += [it["mean_us"] / mean - 1 for it, mean in zip(flows, expected, strict=True)]
        return [
            name,
            ", ".join(f"`{tag}` {value}" for tag, value in change.items()),
            str(len(means)),
            "–".join(dict.fromkeys(str(int(end(means))) for end in (min, max))),
            f"{min(gaps):+.1%}",
            f"{max(gaps):+.1%}",
        ]

    example = "ssdconfig.xml", "workload.xml"
    for number, kind in enumerate(["writers", "readers", "a trace"], 1):
        yield row(f"the example: {kind}", *example, {}, number)
    yield row("the example: all", *example, {"CMT_Capacity": 64 << 20})
    yield row("the example: all", *example, {"Ideal_Mapping_Table": "true"})
    both = "workload*flow-1-flow-2.xml"
    yield row("`backend-contention`", BACK_END + "ssdconfig*", BACK_END + both, {})
    for size in 16, 1024:
        yield row(f"`queue-fetch-size`, {size}", f"{FETCH}ssd*={size}.xml", FETCH + both, {})
    yield row("`data-cache-contention`", CACHE + "ssdconfig*", CACHE + both, RUNNABLE_CACHE)


def random_pages(
    drive: xml.Element, read_percent: int, requests: int, seed: int = 1
) -> xml.Element:
    """One flow of 8 KiB requests at depth 32, over all of a drive and past its cache."""

    def all_of(tag: str) -> str:
        return ",".join(map(str, range(int(drive.findtext(f".//{tag}", "")))))

    flow = element(
        "IO_Flow_Parameter_Set_Synthetic",
        Priority_Class="HIGH",
        Device_Level_Data_Caching_Mode="TURNED_OFF",
        Channel_IDs=all_of("Flash_Channel_Count"),
        Chip_IDs=all_of("Chip_No_Per_Channel"),
        Die_IDs=all_of("Die_No_Per_Chip"),
        Plane_IDs=all_of("Plane_No_Per_Die"),
        Initial_Occupancy_Percentage=100,
        Working_Set_Percentage=100,
        Synthetic_Generator_Type="QUEUE_DEPTH",
        Read_Percentage=read_percent,
        Address_Distribution="RANDOM_UNIFORM",
        Percentage_of_Hot_Region=0,
        Generated_Aligned_Addresses="true",
        Address_Alignment_Unit=16,
        Request_Size_Distribution="FIXED",
        Average_Request_Size=16,
        Variance_Request_Size=0,
        Seed=seed,
        Average_No_of_Reqs_in_Queue=32,
        Stop_Time=0,
        Total_Requests_To_Generate=requests,
    )
    return element("IO_Scenario", flow)


def collection(mqsim: Path, mended: Path) -> Rows:
    yield [
        *["MQSim", "victim", "start", "writes", "it loses"],
        *["its amplification", "ours", "its µs", "ours", "difference"],
    ]
    small = changed(xml.parse(mqsim / "ssdconfig.xml").getroot(), SMALL_DRIVE)
    for build, victim, is_aged, writes in [
        (mqsim, "RGA", False, 10**6),
        (mended, "RGA", False, 10**6),
        (mended, "GREEDY", False, 10**6),
        (mended, "RGA", True, 10**6),
        (mended, "RGA", True, 4 * 10**6),
    ]:
        settings = {"GC_Block_Selection_Policy": victim, "Enabled_Preconditioning": is_aged}
        drive = changed(small, settings)
        # The seed is that of MQSim's example. With 1, the mended MQSim stops with an error.
        with files(mqsim, drive, random_pages(drive, 0, writes, 798)) as folder:
            expected, run = theirs(build, folder), ours(folder)[0]
        mean_us = run["flows"][0]["mean_us"]
        yield [
            "mended" if build is mended else "as shipped",
            victim,
            "steady" if is_aged else "empty",
            f"{writes:,}",
            str(expected.lost_requests),
            f"{1 + expected.pages_moved / writes:.3f}",
            f"{run['write_amplification']:.3f}",
            str(int(expected.means_us[0])),
            f"{mean_us:.0f}",
            f"{mean_us / expected.means_us[0] - 1:+.1%}",
        ]


def speed(mqsim: Path, mended: Path) -> Rows:
    yield ["load", "MQSim, a second", "ours", "ours ÷ MQSim", "with both start-ups"]
    example = xml.parse(mqsim / "ssdconfig.xml").getroot()
    for name, build, settings, read_percent, requests in [
        ("random reads", mqsim, FLIN_DRIVE, 100, 2 * 10**6),
        ("random writes, collecting", mended, SMALL_DRIVE, 0, 10**6),
    ]:
        drive = changed(example, settings)
        rounds: list[list[float]] = []
        for _ in range(5):
            rounds.append([])
            # A run of a few requests is all start-up.
            for count in requests, 64:
                with files(mqsim, drive, random_pages(drive, read_percent, count)) as folder:
                    rounds[-1] += [theirs(build, folder).cpu_s, ours(folder)[1]]
        net = [(slow - its_start, quick - start) for slow, quick, its_start, start in rounds]
        yield [
            name,
            *(f"{round(requests / min(times), -3):,.0f}" for times in zip(*net, strict=True)),
            with_range([slow / quick for slow, quick in net], ".1f"),
            with_range([slow / quick for slow, quick, *_ in rounds], ".1f"),
        ]
