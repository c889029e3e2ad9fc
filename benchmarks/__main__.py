"""`make bench`: every benchmark, each in a process of its own."""

import subprocess
import sys

NAMES = (
    *("steps", "sizes", "gas_start", "long_runs", "planning", "power_flow", "pacing", "lockstep", "console"),
    *("controllers", "single_outages", "learning"),
)
for name in NAMES:
    print(f"# {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
