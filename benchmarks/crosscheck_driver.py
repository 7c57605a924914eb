"""Answers requests with Novomodelo, a JSON line for each. The peer's own interpreter runs this."""

import json
import sys
import tempfile
from typing import Any

import novomodelo


def answer(request: dict[str, Any]) -> dict[str, Any]:
    if "schemas" in request:
        novomodelo.schema.export(request["schemas"])
        return {}
    with tempfile.TemporaryDirectory() as output:
        try:
            result = novomodelo.run.run(
                request["case"], output_dir=output, threads=1, config_overrides=request["settings"]
            )
        except Exception as error:
            return {"bound": " ".join(str(error).split())}
    return {"bound": result["lower_bound"]}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(answer(json.loads(line))), flush=True)
