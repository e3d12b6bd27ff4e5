"""From the counts of a small run to a projection for 10⁹ variables on 1,000 ranks."""

import math
from typing import Any

VARIABLES, RANKS = 1e9, 1000
# Assumed, and modest for a cluster's network.
LATENCY, BANDWIDTH, REDUCTION = 5e-6, 1e9, 1e-4  # seconds, bytes a second and rank, seconds


def projection(run: dict[str, Any], ranks: int, grid: int) -> str:
    """Assumes as many iterations, and slices that are cubes with 26 neighbours."""
    outer, inner, counts = run["outer"], run["inner"], run["counts"]
    own = VARIABLES / RANKS
    side, growth = (own / 2) ** (1 / 3), own / run["variables"]
    # The measured slices have one face in common on two ranks, and at least that on more.
    halo = run["message_bytes"] / grid**2 * 6 * side**2
    levels = math.log(VARIABLES) / math.log(run["variables"] * ranks)  # as a multiple
    messages = run["messages"] * 26 * levels
    reductions = run["reductions"] + run["petsc_reductions"] * levels
    times = {
        "work on the slice": run["time"] * growth,
        f"{reductions:,.0f} reductions": reductions * REDUCTION,
        f"{messages:,.0f} messages": messages * LATENCY,
        f"{halo / 1e6:,.0f} MB in them": halo / BANDWIDTH,
    }
    measured = {
        "reductions of the optimizer": run["reductions"],
        "bytes in them": run["reduced_bytes"],
        "reductions of PETSc": run["petsc_reductions"],
        **{name.replace("_", " "): counts[name] for name in counts if name.endswith("products")},
        "messages": run["messages"],
        "bytes in messages": run["message_bytes"],
    }
    return "\n".join(
        [
            f"| On each of {ranks} ranks | In all | An outer iteration | A Krylov iteration |",
            "|---|---|---|---|",
            *(
                f"| {name} | {count:,.0f} | {count / outer:,.0f} | {count / inner:,.1f} |"
                for name, count in measured.items()
            ),
            "",
            f"| Projected for {VARIABLES:.0e} variables, on each of {RANKS:,} ranks | |",
            "|---|---|",
            *(f"| {name} | {time:.2g} s |" for name, time in times.items()),
            f"| in all | {sum(times.values()):.2g} s |",
            f"| memory, without Python's | {run['memory'] * growth / 1e9:.2g} GB |",
        ]
    )
