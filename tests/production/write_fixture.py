"""Writes the kept store of the current format: `python -m tests.production.write_fixture`.

Once a format is released, its store is never written again.
"""

import tempfile
import zipfile
from pathlib import Path

import forebay
from forebay.store.store import FORMAT_VERSION
from tests.support.systems import random_system

FIXTURES = Path(__file__).with_name("fixtures")
SETTINGS = {
    "simulation.enabled": True,
    "simulation.selection": {"method": "sampled", "num_scenarios": 4},
}


def main():
    FIXTURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        case, store = random_system(seed=1).write(Path(name, "case")), Path(name, "store")
        forebay.run(case, store, iterations=2, workers=1, settings=SETTINGS)
        target = FIXTURES / f"store-v{FORMAT_VERSION}.zip"
        with zipfile.ZipFile(target, "w") as archive:
            for path in sorted(path for path in store.rglob("*") if path.is_file()):
                key, data = path.relative_to(store).as_posix(), path.read_bytes()
                assert name.encode() not in data, f"{key} holds a path of this machine"
                if not key.startswith("claims/"):
                    archive.writestr(zipfile.ZipInfo(key), data, zipfile.ZIP_DEFLATED)
    print(f"Wrote {target.name}: {target.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
