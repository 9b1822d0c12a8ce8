#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0 OR MIT
"""Usage: read_sweep.py SWEEP.csv METRIC

Ranks the schedulers by one metric, at each point of a `fairio sweep --csv`.
"""

import csv
import sys
from collections import defaultdict


def main(path: str, metric: str) -> None:
    with open(path, newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["metric"] == metric]
    if not rows:
        sys.exit(f"{path} has no {metric}")

    # The columns before `scheduler` say where in the sweep a row is.
    columns = list(rows[0])
    keys = [*columns[: columns.index("scheduler")], "flow"]
    points: dict[str, list[dict[str, str]]] = defaultdict(list)
    for row in rows:
        points[", ".join(f"{key}={row[key]}" for key in keys if row[key])].append(row)

    for point, rivals in points.items():
        print(point)
        for row in sorted(rivals, key=lambda row: -float(row["mean"])):
            mean = float(row["mean"])
            margin = float(row["ci_high"] or "nan") - mean
            print(f"  {row['scheduler']:16} {mean:10.3f} ± {margin:.3f}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
