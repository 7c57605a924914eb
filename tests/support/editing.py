"""Reading and changing a case's files."""

import json
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from forebay.case.loading import read_case
from forebay.errors import InputError
from forebay.files.access import local_files


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, default=str))


def write_table(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = {}
    for name in dict.fromkeys(key for row in rows for key in row):
        kind = pa.float64()
        if name.endswith("_id") or name == "lag":
            kind = pa.int32()
        elif name.endswith(("_index", "_date")):
            kind = pa.uint32() if name.endswith("_index") else pa.date32()
        columns[name] = pa.array([row.get(name) for row in rows], kind)
    pq.write_table(pa.table(columns), path, compression="zstd")


@contextmanager
def editing(path):
    """Yield a JSON file's content or a table's rows, and write them back afterwards."""
    if path.suffix == ".json":
        content = json.loads(path.read_text())
        yield content
        write_json(path, content)
    else:
        rows = pq.read_table(path).to_pylist()
        yield rows
        write_table(path, rows)


def problems(case, **overrides):
    """Return the messages that reading the case raises."""
    try:
        read_case(local_files(case), overrides)
    except InputError as error:
        return [str(issue) for issue in error.issues]
    return []
