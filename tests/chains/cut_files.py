"""NEWAVE's binary cut files, with made-up cuts, since the reference deck comes without its own."""

import struct

import numpy as np

HOURS_A_MONTH = 730.5  # NEWAVE writes each term per hour of a mean month
_RECORD_BYTES = 46080
_MONTHS, _BLOCKS, _LAGS, _FUEL_LAGS = 12, 3, 12, 2
_ZONES = ["SUDESTE", "SUL", "NORDESTE", "NORTE"]


def _whole(*values):
    return np.array(values, "<i4").tobytes()


def _header(codes, cut_bytes):
    zones, plants, each_zone = len(_ZONES), len(codes), list(range(1, len(_ZONES) + 1))
    sizes = [290000, cut_bytes, 0, zones, 0, _MONTHS, 0, 12, 1, 1, _BLOCKS, 2024, 5, _FUEL_LAGS, 0]
    sizes += [zones, zones, 0, 0, 0, 0, _MONTHS, plants, 0]
    fuel = zones * _BLOCKS * _FUEL_LAGS
    names = "".join(name.ljust(10) for name in 2 * _ZONES).encode()
    records = [
        _whole(*sizes) + b" " * 20 + _whole(0, 0, 0, 1, 1, _MONTHS, cut_bytes, 0, 0, 0),
        *[b""] * 3,
        np.tile([0.2, 0.3, 0.5], _MONTHS).tobytes(),
        *[b""] * 4,
        _whole(plants, *codes, *[1] * plants),
        _whole(*[1] * zones, *each_zone) + names + _whole(*each_zone, *each_zone),
        _whole(0, 0, zones, zones * _LAGS, fuel, 0, plants, plants * _LAGS),
        _whole(*[plants] * _MONTHS),
        *(_whole(code, index, code, 0, 1, _MONTHS) for index, code in enumerate(codes, 1)),
    ]
    return b"".join(record.ljust(_RECORD_BYTES, b"\0") for record in records)


def write_cut_files(folder, codes, cuts):
    """Write June 2024's cuts, each as its level and its slopes on storage, lags and fuel."""
    folder.mkdir(exist_ok=True)
    records = []
    for before, (level, storage, lags, fuel) in enumerate(cuts):
        fuels = np.full(len(_ZONES) * _BLOCKS * _FUEL_LAGS, fuel)
        values = np.concatenate(
            [[level], fuels, [0], storage, np.ravel(lags), np.zeros(len(codes))]
        )
        records.append(struct.pack("<4i", before, 1, before + 1, 0) + values.tobytes())
    records.append(struct.pack("<4i", 5, 2024, 6, 2024).ljust(len(records[0]), b"\0"))
    (folder / "cortesh.dat").write_bytes(_header(codes, len(records[0])))
    (folder / "cortes-006.dat").write_bytes(b"".join(records))
