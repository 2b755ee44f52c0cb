"""Compare methods over networks and seeds. Run it again, and finished runs are skipped.

python examples/batch_runs.py
"""

from pathlib import Path

import inpdesign

here = Path(__file__).parent
runs = inpdesign.run_batch(
    [here / "two-loop", here / "new-york"],
    "out/batch",
    methods=["sta", "llso"],
    seeds=3,
    max_evaluations=10_000,
    target={"two-loop": 419_000, "new-york": 38_637_600},
)
print(runs.groupby(["network", "method"])["cost"].agg(["min", "mean"]).round())
print("See out/batch/summary.html")
