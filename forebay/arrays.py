"""Labelled arrays, and the mapping between frozen records of arrays and groups of them."""

from __future__ import annotations

import hashlib
import json
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from typing import Any, TypeAlias, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record = TypeVar("Record")
NONE = -1  # in place of a position

# Longer endings come first, since a name carries its unit as a suffix.
_UNITS = {
    "_mw_per_m3s": "MW/(m3/s)",
    "_mwh_per_hm3": "MWh/hm3",
    "_per_m3s_hour": "currency/(m3/s h)",
    "_per_mwh": "currency/MWh",
    "_per_hm3": "currency/hm3",
    "_hm3": "hm3",
    "_m3s": "m3/s",
    "_mwh": "MWh",
    "_mw": "MW",
    "_km2": "km2",
    "_mm": "mm",
    "_m": "m",
    "hours": "h",
    "seconds": "s",
    "cost": "currency",
    "bound": "currency",
}


def unit_of(name: str) -> str | None:
    """Return the unit that a variable's name ends in."""
    return next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), None)


@dataclass(frozen=True)
class Variable:
    """An array with the names of its dimensions."""

    dims: tuple[str, ...]
    values: Array


@dataclass
class Group:
    """Named arrays and JSON attributes: what one step reads from or writes to a store."""

    variables: dict[str, Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        return self.variables[name].values

    def put(self, name: str, dims: str, values: Any) -> None:
        """Add an array; `dims` holds its dimensions' names, separated by spaces."""
        self.variables[name] = Variable(tuple(dims.split()), np.asarray(values))

    def digest(self) -> str:
        """Return a hash of the whole content."""
        digest = hashlib.sha256(json.dumps(self.attrs, sort_keys=True).encode())
        for name, variable in sorted(self.variables.items()):
            values = variable.values
            text = values.dtype.kind in "OUT"
            digest.update(f"{name}{values.shape}".encode())
            digest.update(json.dumps(values.tolist()).encode() if text else values.tobytes())
        return digest.hexdigest()[:20]


def array_over(dims: str) -> Any:
    """Declare a record's field to be an array over these space-separated dimensions."""
    return field(metadata={"dims": dims})


def optional_array_over(dims: str) -> Any:
    """Declare an array that is None unless a case needs it, and then takes no room in a store."""
    return field(default=None, metadata={"dims": dims})


def nested_record(prefix: str) -> Any:
    """Declare a record's field to be another record, whose arrays' names take this prefix."""
    return field(metadata={"prefix": prefix})


def _stored_name(prefix: str, name: str) -> str:
    # A record's ids take the name of its dimension, which makes them the index in xarray.
    return prefix if name == "id" else f"{prefix}_{name}".lstrip("_")


def to_group(record: Any, prefix: str = "", group: Group | None = None) -> Group:
    """Flatten a record. Fields that are neither arrays nor records become attributes."""
    group = Group() if group is None else group
    for member in fields(record):
        value = getattr(record, member.name)
        if is_dataclass(value):
            to_group(value, member.metadata["prefix"], group)
        elif "dims" in member.metadata:
            if value is not None:
                group.put(_stored_name(prefix, member.name), member.metadata["dims"], value)
        else:
            group.attrs[_stored_name(prefix, member.name)] = value
    return group


def from_group(kind: type[Record], group: Group, prefix: str = "") -> Record:
    """Rebuild the record that `to_group` flattened.

    A field that has a default may be absent, as from the store of an earlier release.
    """
    hints = get_type_hints(kind)
    values: dict[str, Any] = {}
    for member in fields(kind):  # type: ignore[arg-type]
        name = _stored_name(prefix, member.name)
        is_required = member.default is MISSING
        if "prefix" in member.metadata:
            values[member.name] = from_group(hints[member.name], group, member.metadata["prefix"])
        elif "dims" in member.metadata:
            if is_required or name in group.variables:
                values[member.name] = group[name]
        elif is_required or name in group.attrs:
            values[member.name] = group.attrs[name]
    return kind(**values)


def positions(ids: Array, wanted: Any) -> Array:
    """Return where each wanted id stands in `ids`, or -1 where it is absent."""
    wanted = np.asarray(wanted)
    if len(ids) == 0:
        return np.full(wanted.shape, -1)
    order = np.argsort(ids, kind="stable")
    found = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
    return np.where(ids[found] == wanted, found, -1)


def ratio(numerator: Any, denominator: Any) -> Array:
    """Divide, giving 0 where the denominator is 0."""
    numerator, denominator = np.broadcast_arrays(numerator, denominator)
    quotient = np.zeros(numerator.shape)
    np.divide(numerator, denominator, out=quotient, where=denominator != 0)
    return quotient


def year_of(dates: Array) -> Array:
    return np.asarray(dates.astype("datetime64[Y]").astype(int) + 1970)


def by_owner(values: Array, owner: Array, count: int) -> Array:
    """Add the second axis up by owner. What has the owner NONE is left out."""
    membership = owner == np.arange(count)[:, None]
    return np.moveaxis(np.tensordot(values, membership.astype(float), (1, 1)), -1, 1)
