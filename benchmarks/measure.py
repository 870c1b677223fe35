"""Time one job in one library, in a process of its own."""

from __future__ import annotations

import gc
import importlib
import json
import os
import platform
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from jobs import Job

LIBRARIES = {"symfem": "with_symfem", "scikit-fem": "with_skfem", "NGSolve": "with_ngsolve"}
MODULES = LIBRARIES | {"DOLFINx": "with_dolfinx"}
SYSTEM_PYTHON = "/usr/bin/python3"  # which has Debian's DOLFINx
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Measurement:
    solver: str
    threads: int
    seconds: float
    figures: list[float]
    bytes_before: int
    peak_bytes: int


def measure(
    library: str, job: Job, solver: str = "", threads: int = CORES, timeout: float = 300
) -> Measurement:
    python, each = [sys.executable], threads
    if library == "DOLFINx":  # it uses processes, not threads
        python, each = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(threads)], 1
        python.append(SYSTEM_PYTHON)
    limits = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(each))
    command = [*python, __file__, library, json.dumps(asdict(job)), solver]
    output = subprocess.check_output(command, env=os.environ | limits, text=True, timeout=timeout)
    return Measurement(solver, threads, *json.loads(output.splitlines()[-1]))


def has_dolfinx() -> bool:
    command = [SYSTEM_PYTHON, "-c", "import dolfinx"]
    return (
        Path(SYSTEM_PYTHON).exists() and not subprocess.run(command, capture_output=True).returncode
    )


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    return f"{CORES} cores of {processor}, {platform.system()}, Python {platform.python_version()}"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print_row(*["---"] * len(titles))


def _peak_bytes() -> int:
    """The most memory that this process has held, or 0 where the system does not tell."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return sum(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def _work(library: str, description: str, solver: str) -> None:
    module, job = importlib.import_module(MODULES[library]), Job(**json.loads(description))
    before = _peak_bytes()
    mesh = module.prepare(*job.arrays())
    gc.collect()  # or the first full collection would sweep up after the imports, on the clock
    start = time.perf_counter()
    figures = getattr(module, job.kind)(job, mesh, solver)
    seconds, peak = time.perf_counter() - start, _peak_bytes()
    result = json.dumps([seconds, np.ravel(figures()).tolist(), before, peak])
    if os.environ.get("OMPI_COMM_WORLD_RANK", "0") == "0":
        print(result)


if __name__ == "__main__":
    _work(*sys.argv[1:])
