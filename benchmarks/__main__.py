"""python -m benchmarks [PART ...] prints the figures in the docs. Leave the machine idle."""

import sys

from benchmarks import bound, policy, regimes, resources

PARTS = {
    "bound": bound.measure,
    "policy": policy.measure,
    "workers": resources.workers,
    "national": resources.national,
    "optimum": resources.optimum,
    "long-run": resources.long_run,
    "large-pool": resources.large_pool,
    "regimes": regimes.measure,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"There is no part {unknown.pop()}. Choose from: {' '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        for line in PARTS[part]():
            print(line, flush=True)
        print()
