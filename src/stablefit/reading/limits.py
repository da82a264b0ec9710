"""Limits on size, checked before anything of that size is allocated."""

from stablefit.errors import DataError

MAX_SAMPLES = 100_000_000
MAX_CHANNELS = 1024
#: Samples times channels: 4 GB in double precision.
MAX_VALUES = 500_000_000
#: The bytes of one file, after any decompression.
MAX_FILE_BYTES = 2_000_000_000
#: Of a spreadsheet, a JSON file or a log of named values, which are read one by one.
MAX_CELLS = 20_000_000


def check_size(samples: int, channels: int, what: str) -> None:
    """Refuse a table that is past the limits."""
    for count, limit, unit in (
        (samples, MAX_SAMPLES, "samples"),
        (channels, MAX_CHANNELS, "channels"),
        (samples * channels, MAX_VALUES, "values"),
    ):
        if count > limit:
            raise DataError(f"{what} has {count:,} {unit}; the limit is {limit:,}. Use part of it.")


def check_bytes(count: int) -> None:
    """Refuse a file that holds, or would expand to, too many bytes."""
    if count > MAX_FILE_BYTES:
        raise DataError(
            f"the contents are larger than the limit of {MAX_FILE_BYTES:,} bytes. Split the file."
        )


def check_cells(count: int, what: str) -> None:
    """Refuse too many values of the kind that is read one by one."""
    if count > MAX_CELLS:
        raise DataError(f"{what} has more cells than the limit of {MAX_CELLS:,}. Save it as CSV.")
