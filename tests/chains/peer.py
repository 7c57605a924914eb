"""The real Novomodelo and its bridge, which `make test` installs."""

import json
import subprocess

import pytest

from forebay.case.bridge import find_bridge
from forebay.questions.peer_export import peer_python

needs_bridge = pytest.mark.skipif(not find_bridge(), reason="`make bridge` installs the bridge")


def ask_peer(code, *arguments):
    """Run code that sets `answer`, with the arguments as `given`."""
    script = f"import json, sys, novomodelo\ngiven = json.load(sys.stdin)\n{code}\nprint(json.dumps(answer))"
    request = json.dumps(arguments, default=str)
    done = subprocess.run(
        [peer_python(), "-I", "-c", script], input=request, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def run_peer(case, settings=None):
    """Train, and return the lower bound. The policy is in the case's `output/policy`."""
    code = (
        "answer = novomodelo.run.run(given[0], threads=1, config_overrides=given[1])['lower_bound']"
    )
    return ask_peer(code, case, settings or {})


def rewrite_policy(source, target, edit):
    """Copy a policy by the peer's own package, with code that edits its `pools` and `metadata`."""
    code = (
        "policy = novomodelo.results.load_policy(given[0], given[1])\n"
        "pools, metadata = policy['stage_cuts'], policy['metadata']\n"
        "metadata['producer'].update(basis_store_complete=False, total_visited_states=0, state_history=None)\n"
        f"{edit}\n"
        "answer = novomodelo.write_policy_checkpoint(given[2], pools, metadata)"
    )
    ask_peer(code, source.parent, source.name, target)
    return target
