"""Time and peak memory of the whole command against the run's length, and the time to answer `--help`."""

import os
import subprocess
import sys
from tempfile import TemporaryDirectory

from benchmarks.common import FOLDER, belgium, markdown, plan_path, step_s

_COMMAND = [sys.executable, "-c", "from sim.cli import main; main()"]


def seconds_and_megabytes(command: list[str]) -> tuple[float, float]:
    """Processor time and peak resident memory of a process of its own."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def _run(days: int) -> tuple[float, float]:
    plan = plan_path(FOLDER, "belgium118", risk=0.05)
    with TemporaryDirectory() as folder:
        return seconds_and_megabytes([*_COMMAND, "run", "belgium118", f"--plan={plan}", f"--days={days}", "-o", folder])


def main() -> None:
    runs = {days: _run(days) for days in (1, 10, 30)}  # first: a child's peak counts this process's size at the fork
    loops_s = {days: days * step_s(*belgium(), days=days, repeats=5 if days == 1 else 1) for days in runs}
    rows = [["Days of `belgium118`", "Loop, times one day's", "Command, s", "Peak memory, MB", "Times one day's"]]
    for days, (seconds, megabytes) in runs.items():
        ratios = f"{loops_s[days] / loops_s[1]:.1f}", f"{megabytes / runs[1][1]:.2f}"
        rows.append([str(days), ratios[0], f"{seconds:.1f}", f"{megabytes:.0f}", ratios[1]])
    print(markdown(rows))
    commands = [[*_COMMAND, "--help"], [sys.executable, "-c", "import pandapower"]]
    help_s, import_s = (min(seconds_and_megabytes(command)[0] for _ in range(2)) for command in commands)
    print(f"`hcng-sim --help`: {help_s:.2f} s, {help_s / import_s:.2f} times that of `import pandapower`\n")


if __name__ == "__main__":
    main()
