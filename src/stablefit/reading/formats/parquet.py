"""Parquet tables."""

import io
from dataclasses import replace

from stablefit.reading.formats.extras import require
from stablefit.reading.formats.variables import frame_variables, tabulate
from stablefit.reading.limits import check_bytes, check_size
from stablefit.reading.table import ReaderOptions, Table


def read_parquet(data: bytes, options: ReaderOptions) -> Table:
    """Read the columns, after the index if pandas stored one."""
    parquet = require("pyarrow.parquet", "a Parquet file")
    about = parquet.read_metadata(io.BytesIO(data))
    check_size(about.num_rows, about.num_columns, "the table")
    chunks = [
        about.row_group(group).column(k)
        for group in range(about.num_row_groups)
        for k in range(about.num_columns)
    ]
    # A cell may be a list, so the values can far outnumber the rows.
    sizes = (
        c.num_values * max(about.schema.column(k % about.num_columns).length or 0, 8)
        for k, c in enumerate(chunks)
    )
    check_bytes(max(sum(sizes), sum(chunk.total_uncompressed_size for chunk in chunks)), len(data))
    # A text that is stored once may stand in every row, so it stays in its dictionary.
    texts = [chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"]
    file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=sorted(set(texts)))
    stored = file.read(use_threads=False)
    for k, field in enumerate(stored.schema):
        if str(field.type).startswith("decimal"):
            stored = stored.set_column(k, field.name, stored.column(k).cast("float64", safe=False))
        elif str(field.type).startswith("dictionary"):
            words = (
                word for part in stored.column(k).chunks for word in part.dictionary.to_pylist()
            )
            check_bytes(len(stored) * max(map(len, map(str, words)), default=0), len(data))
    frame = stored.to_pandas(use_threads=False)
    nested = [
        field.name for field in file.schema_arrow if field.type.num_fields and field.name in frame
    ]
    notes = [f"Left out {name!r}, whose cells are lists or records." for name in nested]
    table = tabulate(frame_variables(frame.drop(columns=nested)), options, notes)
    return replace(table, has_variables=False)
