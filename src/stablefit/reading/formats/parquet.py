"""Parquet tables."""

import io
from dataclasses import replace

from stablefit.reading.formats.extras import require
from stablefit.reading.formats.variables import frame_variables, tabulate
from stablefit.reading.limits import check_bytes, check_size
from stablefit.reading.table import ReaderOptions, Table


def read_parquet(data: bytes, options: ReaderOptions) -> Table:
    """Read the columns, after the index if pandas stored one."""
    file = require("pyarrow.parquet", "a Parquet file").ParquetFile(io.BytesIO(data))
    about = file.metadata
    check_size(about.num_rows, about.num_columns, "the table")
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    check_bytes(sum(group.total_byte_size for group in groups))
    # A cell may be a list, so the values can far outnumber the rows.
    for k in range(about.num_columns):
        check_size(sum(g.column(k).num_values for g in groups), about.num_columns, "the table")
    frame = file.read(use_threads=False).to_pandas(use_threads=False)
    nested = [
        field.name for field in file.schema_arrow if field.type.num_fields and field.name in frame
    ]
    notes = [f"Left out {name!r}, whose cells are lists or records." for name in nested]
    table = tabulate(frame_variables(frame.drop(columns=nested)), options, notes)
    return replace(table, has_variables=False)
