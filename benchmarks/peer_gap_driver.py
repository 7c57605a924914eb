"""Trains Novomodelo once and saves its cuts as JSON. The peer's own interpreter runs this.

Arguments: the case, the file to write, and the overrides as JSON.
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import novomodelo


def main(case: str, target: str, overrides: str) -> None:
    history, started = list[dict[str, float]](), time.monotonic()

    def note(event: dict[str, Any]) -> None:
        if event.get("kind") == "iteration":
            times = {"seconds": time.monotonic() - started, "cpu_seconds": time.process_time()}
            history.append(times | {key: event[key] for key in ("iteration", "lower_bound")})

    with tempfile.TemporaryDirectory() as output:
        novomodelo.run.run(
            case,
            output_dir=output,
            threads=2,
            config_overrides=json.loads(overrides),
            on_iteration=note,
        )
        pools = novomodelo.results.load_policy(output)["stage_cuts"]
    Path(target).write_text(json.dumps({"history": history, "pools": pools}))


if __name__ == "__main__":
    main(*sys.argv[1:])
