"""How many cores this process may use."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cores(root: Path = Path("/")) -> int:
    """Return the cores that the process is bound to, or fewer under a container's limit."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [math.ceil(limit) for limit in map(_limit, _control_groups(root)) if limit > 0]
    return min([bound or 1, *limits])


def _control_groups(root: Path) -> Iterator[Path]:
    """Yield the folders of this process's control groups and of those above them."""
    try:
        groups = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
        mounts = (root / "proc/self/mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return
    own = {}
    for line in groups:
        _, controllers, path = line.split(":", 2)
        if not controllers:
            own["cgroup2"] = Path(path)
        elif "cpu" in controllers.split(","):
            own["cgroup"] = Path(path)
    for line in mounts:
        place, _, system = line.partition(" - ")
        if group := own.get(system.partition(" ")[0]):
            _, _, _, mounted, point, *_ = place.split()
            # A container sees its own group at the top, under whatever name the host gave it.
            below = group.relative_to(mounted) if group.is_relative_to(mounted) else Path()
            for folder in (below, *below.parents):
                yield root / point.lstrip("/") / folder


def _limit(folder: Path) -> float:
    """Return a group's limit in cores, or at most 0 if it has none."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = " ".join((folder / name).read_text() for name in files).split()
            return 0.0 if quota == "max" else int(quota) / int(period)
    return 0.0
