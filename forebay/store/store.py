"""A run's store. The root document lists what is committed, and one write of it commits a step.

That document is Zarr's consolidated metadata, so xarray too sees only committed data.
"""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from forebay.arrays import Array, Group, Variable
from forebay.errors import InputError, StorageError, refuse
from forebay.files.origins import Origins
from forebay.store.chunks import Chunks, chunk_key
from forebay.store.claims import Claim
from forebay.store.encoding import array_document, decode, default_chunks, encode
from forebay.store.latest import LATEST, is_dated, only_latest_store, through_pointer
from forebay.store.objects import ROOT as ROOT
from forebay.store.objects import Objects

FORMAT_VERSION = 1
REPORT = "report.html"  # it describes the steps as they were, so it goes with any of them
# The steps in order, each with the groups and folders that it writes.
STEPS = {
    "validate": ("case", "case_as_written", "boundary"),
    "fit": ("inflow_model", "regimes", "prices", "production_planes"),
    "sample": ("openings",),
    "train": ("policy", "convergence", "checkpoints", "failures"),
    "simulate": ("simulation",),
}
_LABELS = ("_name", "_kind", "_id", "_start", "_end")


class Store:
    def __init__(self, location: str | os.PathLike[str], *, create: bool = False) -> None:
        self.objects = Objects(through_pointer(location), create=create)
        root = self.objects.get(ROOT)
        is_new = root is None and self.objects.is_empty()
        # A folder of dated runs stands for its latest one, but only to read it.
        self._dated_out: str | None = None
        if root is None and not is_new and is_dated(self.objects.location):
            self._dated_out = self.objects.location
            if create:
                raise self._holds_dated_runs()
            self.objects = Objects(only_latest_store(self._dated_out))
        self.location = self.objects.location
        self._claim: Claim | None = None
        self._written: dict[str, Group] = {}
        self._changed: set[str] = set()
        self.attrs: dict[str, Any] = {"forebay_format": FORMAT_VERSION, "steps": {}}
        self._documents: dict[str, dict[str, Any]] = {}
        if is_new:
            if not create:
                fix = "Give a store that `forebay run --out` wrote"
                raise refuse(self.location, "", "there is no such store", fix)
            self.objects.medium.create(ROOT, self._root())
        self._load(root or self.objects.get(ROOT))

    def _holds_dated_runs(self) -> InputError:
        fix = f"Give a new folder or, to change the latest run, {self._dated_out}/{LATEST}"
        return refuse(str(self._dated_out), "", "this folder holds dated runs", fix)

    @contextmanager
    def claimed(self) -> Iterator[Store]:
        """Be the store's only writer, starting from its last commit. Claims may be nested."""
        if self._claim:
            yield self
            return
        if self._dated_out:
            raise self._holds_dated_runs()
        claim, reachable = Claim(self.objects), True
        self._claim, self.objects.before_write = claim, claim.check
        try:
            if (root := self.objects.get(ROOT)) != self._root():
                self._written.clear()
                self._changed.clear()
                self._load(root)
            with self.naming_own_files():
                yield self
        except StorageError:
            reachable = self.objects.folder is not None
            raise
        finally:
            self._claim, self.objects.before_write = None, lambda: None
            claim.release(reachable=reachable)

    def _load(self, root: bytes | None) -> None:
        try:
            document = json.loads(root or b"")
            version = int(document["attributes"]["forebay_format"])
        except (ValueError, KeyError, TypeError):
            fix = "Give a store that Forebay wrote or, for a new run, a new or empty folder"
            raise refuse(
                self.location, "", "this is no Forebay store, and is left as it is", fix
            ) from None
        if version > FORMAT_VERSION:
            problem = (
                f"the store has format {version}, and this Forebay reads up to {FORMAT_VERSION}"
            )
            raise refuse(self.location, "", problem, "Upgrade Forebay")
        self.attrs, self._documents = (
            document["attributes"],
            document["consolidated_metadata"]["metadata"],
        )

    @property
    def steps(self) -> dict[str, dict[str, Any]]:
        """The marker of each committed step, with the hash of its inputs."""
        steps: dict[str, dict[str, Any]] = self.attrs["steps"]
        return steps

    @property
    def origins(self) -> Origins:
        return Origins(**self.steps.get("validate", {}).get("origins", {}))

    @contextmanager
    def naming_own_files(self) -> Iterator[None]:
        """Let input errors name the files that the author of this store's case wrote."""
        try:
            yield
        except InputError as error:
            raise self.origins.of_error(error) from None

    def require(self, step: str) -> dict[str, Any]:
        if step not in self.steps:
            command = "validate CASE --out STORE" if step == "validate" else f"{step} STORE"
            raise refuse(
                self.location, "", f"the {step} step has not run", f"Run `forebay {command}` first"
            )
        return self.steps[step]

    def discard_from(self, step: str) -> None:
        """Remove a step and all later ones: first from the root, and only then their data."""
        dropped = list(STEPS)[list(STEPS).index(step) :]
        folders = [folder for name in dropped for folder in STEPS[name]]
        committed = [self.steps.pop(name) for name in dropped if name in self.steps]
        self._documents = {
            path: d for path, d in self._documents.items() if path.split("/")[0] not in folders
        }
        self._changed &= self._documents.keys()
        if committed:
            self.commit()
        self.objects.delete([REPORT])
        for folder in folders:
            self._written.pop(folder, None)
            self.objects.delete_under(folder)

    def commit(self, step: str | None = None, marker: dict[str, Any] | None = None) -> None:
        """Publish all that was written since the last commit, at once."""
        self.objects.each(
            lambda path: self.objects.put(
                f"{path}/{ROOT}", json.dumps(self._documents[path]).encode()
            ),
            sorted(self._changed),
        )
        self._changed.clear()
        if step and marker is not None:
            self.steps[step] = marker
        # Earlier steps are quick to repeat, so only from training on is the disk waited for.
        durable = "train" in self.steps
        if durable:
            self.objects.medium.sync()
        if self._claim:
            self._claim.renew()
        self.objects.put(ROOT, self._root(), durable=True)
        if durable:
            self.objects.medium.sync()

    def _root(self) -> bytes:
        listing = {
            "kind": "inline",
            "must_understand": False,
            "metadata": dict(sorted(self._documents.items())),
        }
        root = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": self.attrs,
            "consolidated_metadata": listing,
        }
        return json.dumps(root, allow_nan=False).encode()

    def __contains__(self, path: str) -> bool:
        return path in self._documents

    def _describe(self, path: str, document: dict[str, Any]) -> None:
        self._documents[path] = document
        self._changed.add(path)

    def _array(self, path: str) -> Chunks:
        return Chunks(self.objects, path, self._documents[path])

    def write(self, name: str, group: Group, growing: str = "") -> None:
        """Write a whole group. Arrays whose first dimension is `growing` can be appended to."""
        # Names, ids and dates of a dimension become coordinates in xarray.
        labels = [
            key
            for key, v in group.variables.items()
            if key.endswith(_LABELS) and v.dims == (key.rpartition("_")[0],)
        ]
        attributes = group.attrs | ({"coordinates": " ".join(labels)} if labels else {})
        self._describe(name, {"zarr_format": 3, "node_type": "group", "attributes": attributes})
        for key, variable in group.variables.items():
            shape = variable.values.shape
            chunks = default_chunks(shape, variable.dims[:1] == (growing,))
            self.declare(f"{name}/{key}", variable.dims, shape, variable.values.dtype, chunks)
        self.objects.each(lambda key: self.fill(f"{name}/{key}", (), group[key]), group.variables)
        if not growing:
            self._written[name] = group

    def declare(
        self,
        path: str,
        dims: Sequence[str],
        shape: Sequence[int],
        dtype: Any,
        chunks: Sequence[int],
    ) -> None:
        self._written.pop(path.split("/")[0], None)
        self._describe(
            path, array_document(path.rpartition("/")[2], dims, shape, np.dtype(dtype), chunks)
        )

    def fill(self, path: str, region: tuple[slice, ...], values: Array) -> None:
        if values.size:
            self._array(path).write(region, encode(values))

    def put_chunks(self, chunks: dict[tuple[str, tuple[int, ...]], bytes]) -> None:
        """Write packed chunks, by array and by their numbers along its first dimensions."""

        def put(place: tuple[str, tuple[int, ...]]) -> None:
            path, numbers = place
            rest = [0] * (len(self._documents[path]["shape"]) - len(numbers))
            self.objects.put(chunk_key(path, [*numbers, *rest]), chunks[place])

        self.objects.each(put, chunks)

    def append(self, name: str, rows: dict[str, Array]) -> None:
        """Lengthen arrays. Rows past the committed length are invisible until the next commit."""

        def lengthen(key: str) -> None:
            path, values = f"{name}/{key}", rows[key]
            length, *rest = self._documents[path]["shape"]
            self._describe(path, self._documents[path] | {"shape": [length + len(values), *rest]})
            self._array(path).write((slice(length, None),), encode(values), appending=True)

        self.objects.each(lengthen, [key for key in rows if len(rows[key])])

    def shorten(self, name: str, dim: str, length: int) -> None:
        """Drop a group's last rows. Commit before appending, which writes over them."""
        for path, document in list(self._documents.items()):
            if path.startswith(f"{name}/") and document["dimension_names"][:1] == [dim]:
                self._describe(path, document | {"shape": [length, *document["shape"][1:]]})

    def values(self, path: str, rows: Any = ...) -> Array:
        """Read an array, or the rows that a slice or a list of indices selects."""
        return decode(self._array(path).read(rows), self._documents[path])

    def read(self, name: str, without: Collection[str] = ()) -> Group:
        if name in self._written:
            return self._written[name]
        group = Group(
            attrs={
                k: v for k, v in self._documents[name]["attributes"].items() if k != "coordinates"
            }
        )
        paths = {
            key: path
            for path in self._documents
            for parent, _, key in [path.rpartition("/")]
            if parent == name and key not in without and "shape" in self._documents[path]
        }
        arrays = self.objects.each(self.values, paths.values())
        for (key, path), values in zip(paths.items(), arrays, strict=True):
            group.variables[key] = Variable(tuple(self._documents[path]["dimension_names"]), values)
        return group

    def dataset(self, name: str) -> Any:
        """Open a group lazily in xarray."""
        import xarray
        from zarr.storage import ObjectStore

        source = ObjectStore(self.objects.backend, read_only=True)
        # In nanoseconds, xarray's default, a long record would not fit.
        times = xarray.coders.CFDatetimeCoder(time_unit="s")
        return xarray.open_zarr(
            source, group=name, chunks=None, decode_times=times, decode_timedelta=False
        )
