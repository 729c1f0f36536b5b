"""Where measured figures go."""

from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).parents[1] / "doc" / "results"


def publish(name: str, rows: pd.DataFrame | list[dict]) -> None:
    """Print a table, and write it for the manual."""
    table = pd.DataFrame(rows)
    RESULTS.mkdir(parents=True, exist_ok=True)
    table.to_csv(RESULTS / f"{name}.csv", index=False)
    print(f"\n{name}\n{table.to_string(index=False)}", flush=True)
