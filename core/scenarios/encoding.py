"""A scenario set as bytes: the set file, and what workers pass to each other.

    MAGIC | version (uint32) | header length (uint32) | JSON header | columns | SHA-256 of all that

Numbers are little-endian. The columns follow each other whole, in the header's order.
"""

import struct
from hashlib import sha256
from typing import Annotated, Literal

import msgspec
import numpy as np

from ...schemas.errors import Unusable
from .columns import SHORT_PIVOTS, priced_symbol, shock_column, split_column
from .metadata import SetMetadata, fits_version_1
from .scenario_set import ScenarioSet

MAGIC = b"\x89MWSET\r\n"
VERSION = 2
_PREFIX = struct.Struct("<8sII")
_CHECKSUM_BYTES = 32


class _FileHeader(msgspec.Struct):
    id: str
    rows: Annotated[int, msgspec.Meta(ge=1)]
    dtype: Literal["<f4", "<f8"]
    columns: Annotated[list[str], msgspec.Meta(min_length=1)]
    record: SetMetadata


def scenario_set_to_bytes(scenarios: ScenarioSet) -> bytes:
    columns = scenarios.stored_columns
    dtype = "<f4" if all(values.itemsize == 4 for values in columns.values()) else "<f8"
    rows = scenarios.count + len(scenarios.stress_names)
    header = msgspec.json.encode(
        _FileHeader(scenarios.id, rows, dtype, list(columns), scenarios.record)
    )
    header += b" " * (-len(header) % 8)  # so that the columns are aligned when read in place
    parts = [_PREFIX.pack(MAGIC, _version_needed(scenarios), len(header)), header]
    body = b"".join(parts + [values.astype(dtype).tobytes() for values in columns.values()])
    return body + sha256(body).digest()


def scenario_set_from_bytes(data: bytes) -> ScenarioSet:
    if not data.startswith(MAGIC):
        raise Unusable("this is not a scenario set")
    if len(data) < _PREFIX.size + _CHECKSUM_BYTES:
        raise Unusable("the scenario set is cut short")
    _, version, header_bytes = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise Unusable(
            f"the scenario set has format version {version}, and this release reads up to "
            f"{VERSION}: upgrade marginwatch, or calibrate again"
        )
    body = memoryview(data)[:-_CHECKSUM_BYTES]
    if sha256(body).digest() != data[-_CHECKSUM_BYTES:]:
        raise Unusable("the scenario set is damaged or cut short: its checksum does not match")
    start = _PREFIX.size + header_bytes
    try:
        header = msgspec.json.decode(body[_PREFIX.size : start], type=_FileHeader)
        table = np.frombuffer(body[start:], header.dtype).reshape(len(header.columns), header.rows)
    except (msgspec.DecodeError, ValueError) as error:
        raise Unusable(f"the scenario set's header does not fit its format: {error}") from None
    _check(header, table)
    return ScenarioSet(dict(zip(header.columns, table, strict=True)), header.record, header.id)


def _version_needed(scenarios: ScenarioSet) -> int:
    """1 if a reader of that version would find the same moves, as in most users' own sets."""
    has_new_columns = scenarios.futures_roots or any(
        split_column(name)[1] in SHORT_PIVOTS for name in scenarios.stored_columns
    )
    return 1 if fits_version_1(scenarios.record) and not has_new_columns else VERSION


def _check(header: _FileHeader, table: np.ndarray) -> None:
    """The checksum shows that the bytes are as written, not that their writer was sound."""
    record = header.record
    if not np.isfinite(table).all():
        raise Unusable("the scenario set holds a value that is not a number")
    if header.rows <= len(record.stress_names):
        raise Unusable("the scenario set has no simulated scenario")
    for scaling in record.scaling.values():
        if min(scaling.falls, scaling.rises, 1 if scaling.limit is None else scaling.limit) <= 0:
            raise Unusable("the scenario set's header scales or bounds a column by zero or less")
    for root, model in record.futures.items():
        if not {shock_column(root, tenor.days) for tenor in model.tenors} <= set(header.columns):
            raise Unusable(
                f"the scenario set's header has tenors of {root} that it has no column for"
            )
    owners = {symbol for symbol, factor in record.factors.items() if factor.pivots_from is None}
    needed = {record.market, *(factor.pivots_from for factor in record.factors.values())} - {None}
    if not needed <= owners & set(map(priced_symbol, header.columns)):
        raise Unusable("the scenario set's header refers to a name that it has no pivots for")
