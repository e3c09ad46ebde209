"""Time and peak memory of `read_linelist`, and refusal of files past a limit under a 2 GB cap.

Run as `python -m benchmarks.reading`. Each file is read in a fresh process (Linux).
"""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

from hhjax import InputError, read_linelist
from hhjax._data import limits

CAP = 2 * 1024**3


def write(path: Path, rows: int, days: int = 300, size: int = 4) -> None:
    """A row per person, with dates and a person id; half of each household's four are cases."""
    dates = [str(date(2020, 1, 1) + timedelta(day)) for day in range(days + 4)]
    with path.open("w") as file:
        file.write("household,person,household_size,onset,status\n")
        for row in range(rows):
            household, member = divmod(row, 4)
            rest = f"{dates[household % days + member]},case" if member < 2 else ",uninfected"
            file.write(f"H{household},P{row},{size},{rest}\n")


def peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(path: str) -> None:
    before, began = peak_megabytes(), time.process_time()
    try:
        outcome = f"read {len(read_linelist(path).case_day):,} cases"
    except InputError as error:
        outcome = "refused: " + str(error).split(f"{path}")[1].lstrip(".: ")[:60]
    seconds, peak = time.process_time() - began, peak_megabytes()
    print(f"{seconds:7.2f} {peak:8.0f} {peak - before:9.0f}  {outcome}")


def main() -> None:
    files = {
        "10,000 rows": {"rows": 10**4},
        "100,000 rows": {"rows": 10**5},
        "1,000,000 rows": {"rows": 10**6},
        "5,000,000 rows": {"rows": limits.ROWS},
        "6,000,000 rows": {"rows": 6 * 10**6},
        "1,000,000 rows, 3,000 days": {"rows": 10**6, "days": 3000},
        "1,000,000 rows, size 5,000": {"rows": 10**6, "size": 5000},
    }
    print(f"{'file, under a 2 GB cap':<28}  CPU s  peak MB  added MB  outcome")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "people.csv"
        for name, shape in files.items():
            write(path, **shape)
            print(f"{name:<28}", end="", flush=True)
            subprocess.run(
                [sys.executable, "-m", "benchmarks.reading", os.fspath(path)],
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
                check=True,
            )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        main()
