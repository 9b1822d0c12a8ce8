# SPDX-License-Identifier: GPL-2.0 OR MIT
"""FLIN, CARS and TABS in the simulator, as one condition after another changes."""

import csv
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

from common import REPO, Rows, results, with_range

SEEDS = range(3)

# What `fairio import` makes of the write cache in MQSim's example.
MQSIM_CACHE = [
    "write_cache.size_mib=256",
    "write_cache.write_back_above=0.99",
    "write_cache.hot_ms=1000",
    "write_cache.ns_per_byte=5",
]
# An eighth of the blocks, since each of the 384 runs in a row fills a drive of its own.
EMPTY_DRIVE = ["geometry.blocks_per_plane=512"]
STEADY_DRIVE = [*EMPTY_DRIVE, "initial.state=steady", "initial.fill=0.7"]
STEADY_DRIVE += ["collection.victim=random", "collection.sample=9"]
MQSIM_DRIVE = [*STEADY_DRIVE, "collection.start_free_blocks=25"]


def settings(changes: Sequence[str]) -> list[str]:
    return [f"--set={change}" for change in changes]


def on_text(command: str, text: str, *options: str) -> Any:
    with TemporaryDirectory() as folder:
        path = Path(folder, "input")
        path.write_text(text)
        return results(command, path, *options)


def run_mixes(
    traces: Path, changes: list[str], heavy: float, light: float, seconds: int
) -> list[Any]:
    mixes = (REPO / "ssd-model/benches/flin/mixes.toml").read_text()
    report = on_text(
        "mixes",
        mixes.replace("load = 0.2 ", f"load = {heavy} ").replace("= 0.02 ", f"= {light} "),
        *["--traces", str(traces), f"--duration={seconds}", *settings(changes)],
        "--scheduler=sprinkler,sprinkler-fair,flin,flin:stages=12",
        # `ooo` collects before all else, so on a full drive a flow is slower alone than shared.
        "--baseline=sprinkler",
    )
    return [run for mix in report["mixes"] for run in mix["runs"]]


def flin(traces: Path) -> Rows:
    yield [
        *["drive", "heavy load", "seconds", "`sprinkler`'s greatest slowdown"],
        *["fairness ÷ `sprinkler`'s", "÷ `sprinkler-fair`'s", "the same without stage 3"],
        "weighted speedup ÷ `sprinkler-fair`'s",
    ]
    cached = [*MQSIM_DRIVE, *MQSIM_CACHE, "write_cache.backlog_kib=512"]
    nearly_out = [*STEADY_DRIVE, "collection.start_free_blocks=5"]
    for name, changes, load, seconds in [
        ("empty", EMPTY_DRIVE, 0.2, 3),
        ("70% full", MQSIM_DRIVE, 0.2, 3),
        ("70% full", MQSIM_DRIVE, 0.1, 3),
        ("70% full", MQSIM_DRIVE, 0.4, 3),
        ("70% full, with MQSim's write cache", cached, 0.2, 3),
        ("70% full, one block above GC_FLIN", nearly_out, 0.2, 6),
    ]:
        runs = run_mixes(traces, changes, load, 0.02, seconds)
        yield [
            *[name, f"{load:.0%}", str(seconds)],
            with_range(by_excerpt(runs, "sprinkler", "max_slowdown"), ".0f"),
            gain(runs, "flin", "sprinkler", "fairness"),
            gain(runs, "flin", "sprinkler-fair", "fairness"),
            gain(runs, "flin:stages=12", "sprinkler-fair", "fairness"),
            gain(runs, "flin", "sprinkler-fair", "weighted_speedup"),
        ]


def by_transactions(run: Any) -> Any:
    """The run, with its figures taken over transactions."""
    slowdowns = [slowdown for it in run["flows"] if (slowdown := it.get("transaction_slowdown"))]
    return run | {
        "fairness": min(slowdowns) / max(slowdowns),
        "weighted_speedup": sum(1 / it for it in slowdowns),
    }


def flin_loads(traces: Path) -> Rows:
    yield [
        *["heavy, light load", "slowdowns of", "fairness ÷ `sprinkler-fair`'s"],
        *["without stage 3", "weighted speedup ÷ `sprinkler-fair`'s", "without stage 3"],
    ]
    # In the paper's Table 2, tpcc and tpce ask for 85% of the dies, and the median light flow 0.4%.
    for heavy, light in (0.2, 0.02), (0.85, 0.004):
        requests = run_mixes(traces, MQSIM_DRIVE, heavy, light, 3)
        transactions = list(map(by_transactions, requests))
        for name, runs in ("requests", requests), ("transactions", transactions):
            yield [
                *[f"{heavy:.0%}, {light:.1%}", name],
                *(
                    gain(runs, scheduler, "sprinkler-fair", key)
                    for key in ("fairness", "weighted_speedup")
                    for scheduler in ("flin", "flin:stages=12")
                ),
            ]


def by_excerpt(runs: list[Any], scheduler: str, key: str) -> list[float]:
    own = [run for run in runs if run["scheduler"] == scheduler]
    excerpts = sorted({run["excerpt"] for run in own})
    return [fmean(run[key] for run in own if run["excerpt"] == it) for it in excerpts]


def gain(runs: list[Any], scheduler: str, baseline: str, key: str) -> str:
    pairs = zip(by_excerpt(runs, scheduler, key), by_excerpt(runs, baseline, key), strict=True)
    return with_range([ours / theirs for ours, theirs in pairs])


def cars_gains(jobs: str, flows: int, changes: list[str], seed: int) -> tuple[float, float, float]:
    """The changes in throughput, greatest slowdown and weighted fairness."""
    options = ["--device=cars-paper", "--scheduler=ooo,cars", f"--seed={seed}", *settings(changes)]
    plain, filtered = on_text("replay", f"{jobs}numjobs={flows}\n", *options)["runs"]
    iops = [sum(flow["iops"] for flow in run["flows"]) for run in (plain, filtered)]
    return (
        iops[1] / iops[0] - 1,
        filtered["common"]["max_slowdown"] / plain["common"]["max_slowdown"] - 1,
        filtered["common"]["weighted_speedup"] / plain["common"]["weighted_speedup"] - 1,
    )


def cars() -> Rows:
    yield ["drive", "depth", "commands inside", "throughput", "slowdown", "weighted fairness"]
    bare = [
        "flash.one_die_per_chip=true",
        "mapping.cached_entries=233016",
        "mapping.miss_bytes=512",
    ]
    cached = [*bare, *MQSIM_CACHE, "write_cache.backlog_kib=1024"]
    for name, drive, depth, inside in [
        ("MQSim's example", cached, 16, None),
        ("MQSim's example", cached, 64, None),
        ("without its cache", bare, 64, None),
        ("without its cache", bare, 64, 64),
        ("without its cache", bare, 64, 32),
        ("without its cache", bare, 64, 16),
        ("without its cache", bare, 64, 8),
    ]:
        changes = [*drive, *([f"host.commands={inside}"] if inside else [])]
        jobs = f"[a]\nrw=randrw\nblockalign=8k\niodepth={depth}\nramp_time=100ms\nruntime=400ms\n"
        gains = [[cars_gains(jobs, flows, changes, it) for flows in (2, 4, 8)] for it in SEEDS]
        yield [
            name,
            str(depth),
            str(inside or "all"),
            with_range([two[0] for two, *_ in gains], "+.0%"),
            with_range([two[1] for two, *_ in gains], "+.0%"),
            with_range([fmean(it[2] for it in of_seed) for of_seed in gains], "+.0%"),
        ]


def kept(run: Any, kind: str) -> float:
    return fmean(it["kept"] for it in run["tenants"] if kind in it["name"])


def fairness_factor(run: Any) -> float:
    """F of the TABS paper, or its inverse if that is less, as `fairio bench` has it."""
    ratio = kept(run, "reader") / kept(run, "writer")
    return min(ratio, 1 / ratio)


def tabs() -> Rows:
    yield ["drive", "inside", "mix", "a reader keeps, `none`", "`tabs`", "F, `none`", "`tabs`"]
    for drive, inside, mix in [
        ("980pro", "ooo", "1w1r"),
        ("980pro", "ooo", "3w1r"),
        ("980pro", "fcfs", "1w1r"),
        ("sn640", "ooo", "1w1r"),
    ]:
        options = [f"fua-{mix}", "-d", drive, "-s", inside, "--host=none,tabs", "--duration=3"]
        seeds = [results("replay", *options, f"--seed={seed}")["runs"] for seed in SEEDS]
        hosts = list(zip(*seeds, strict=True))
        yield [
            *[f"`{drive}`", f"`{inside}`", mix],
            *(with_range([kept(run, "reader") for run in runs]) for runs in hosts),
            *(with_range([fairness_factor(run) for run in runs]) for runs in hosts),
        ]


def stored(table: str, *labels: str) -> list[str]:
    """The row of a stored table that begins with these labels."""
    lines = (REPO / f"docs/measurements/results/{table}.csv").read_text().splitlines()
    return next(row for row in csv.reader(lines) if tuple(row[: len(labels)]) == labels)


def beside_the_papers() -> Rows:
    yield ["scheduler", "figure", "the paper", "MQSim's settings", "changed", "the change"]
    *_, fairness, _, speedup = stored("flin-conditions", "70% full", "20%")
    *_, best_fairness, _, best_speedup = stored("flin-loads", "85%, 0.4%", "requests")
    under = "the paper's loads, without stage 3"
    yield ["FLIN", "fairness ÷ `sprinkler-fair`'s", "1.70", fairness, best_fairness, under]
    yield ["FLIN", "weighted speedup ÷ the same", "1.47", speedup, best_speedup, under]
    for row in zip(
        ["throughput", "slowdown", "weighted fairness"],
        ["up to +23%", "up to -46%", "+67.5%"],
        stored("cars-conditions", "MQSim's example", "16")[3:],
        stored("cars-conditions", "without its cache", "64", "32")[3:],
        strict=True,
    ):
        yield ["CARS", *row, "no cache, room for 32 commands"]
