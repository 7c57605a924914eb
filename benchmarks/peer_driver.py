"""Runs Novomodelo once. This file is executed by the peer's own interpreter.

Arguments: the case, the output folder, the overrides as JSON, and the time of the launch.
"""

import json
import sys
import time
from typing import Any

import novomodelo


def main(case: str, output: str, overrides: str, launched: str) -> None:
    history: list[dict[str, float]] = []

    def note(event: dict[str, Any]) -> None:
        if event.get("kind") == "iteration":
            history.append(
                {"seconds": time.time() - float(launched), "lower_bound": event["lower_bound"]}
            )

    result = novomodelo.run.run(
        case,
        output_dir=output,
        threads=2,
        config_overrides=json.loads(overrides),
        on_iteration=note,
    )
    summary = {
        "lower_bound": result["lower_bound"],
        "history": history,
        "seconds": time.time() - float(launched),
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
