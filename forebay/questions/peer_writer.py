"""Writes a policy folder. This file is executed by Novomodelo's interpreter, which lacks Forebay.

Its argument is the folder. It reads a line of JSON, and then each cut's intercept and slopes as doubles.
"""

import json
import sys
from array import array


def main(folder: str) -> None:
    import novomodelo

    request = json.loads(sys.stdin.buffer.readline())
    pool, cuts = request["pool"], []
    for index in range(pool["capacity"]):
        values = array("d")
        values.fromfile(sys.stdin.buffer, 1 + pool["state_dimension"])
        intercept, *slopes = values
        cuts.append(
            {
                "slot_index": index,
                "iteration": 0,
                "forward_pass_index": index,
                "intercept": intercept,
                "coefficients": slopes,
                "is_active": True,
            }
        )
    novomodelo.write_policy_checkpoint(folder, [pool | {"cuts": cuts}], request["metadata"])


if __name__ == "__main__":
    main(*sys.argv[1:])
