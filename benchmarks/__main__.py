"""python -m benchmarks [PART ...] prints the figures in the docs. Leave the machine idle."""

import sys

from benchmarks import (
    bound,
    decomp_plan,
    national_study,
    network,
    operation,
    peer_gap,
    policy,
    regimes,
    release,
    resources,
    scaling,
    warm_start,
)

PARTS = {
    "bound": bound.measure,
    "policy": policy.measure,
    "peer-gap": peer_gap.measure,
    "national-study": national_study.measure,
    "workers": scaling.workers,
    "coordinator": scaling.coordinator,
    "replay-check": scaling.replay_check,
    "scaling": scaling.many_cores,
    "time-to-bound": scaling.time_to_bound,
    "national": resources.national,
    "optimum": resources.optimum,
    "long-run": resources.long_run,
    "large-pool": resources.large_pool,
    "regimes": regimes.measure,
    "decomp": decomp_plan.measure,
    "warm-start": warm_start.measure,
}
ONLY_BY_NAME = {
    "network": network.measure,  # it needs root
    "release": release.measure,  # these three need the first release
    "curves": release.curves,
    "operation": operation.measure,
}

if __name__ == "__main__":
    known = PARTS | ONLY_BY_NAME
    if unknown := set(sys.argv[1:]) - known.keys():
        sys.exit(f"There is no part {unknown.pop()}. Choose from: {' '.join(known)}")
    for part in sys.argv[1:] or PARTS:
        for line in known[part]():
            print(line, flush=True)
        print()
