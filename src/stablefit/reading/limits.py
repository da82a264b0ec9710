"""Limits on the size of data, so that a huge or malformed file cannot exhaust the memory.

Each is checked before anything of that size is allocated.
"""

from stablefit.errors import DataError

MAX_SAMPLES = 100_000_000
MAX_CHANNELS = 1024
#: The ports of a network, each pair of which takes two columns.
MAX_PORTS = 128
#: Samples times channels: 4 GB in double precision.
MAX_VALUES = 500_000_000
#: The bytes of one file, after any decompression.
MAX_FILE_BYTES = 2_000_000_000
#: The cells of a spreadsheet, a JSON file or a log of named values, which are read one by one.
MAX_CELLS = 20_000_000
#: The groups, arrays and cells of a structured file.
MAX_PARTS = 100_000
#: The levels to which they may be nested.
MAX_DEPTH = 100
#: The ratio of expanded to compressed bytes. Measurements never compress so well.
MAX_EXPANSION = 200
#: Up to so many bytes, a file may expand by any ratio.
_HARMLESS_BYTES = 200_000_000


def check_size(samples: int, channels: int, what: str) -> None:
    """Refuse a table with too many samples, channels or values. The error calls it `what`."""
    for count, limit, unit in (
        (samples, MAX_SAMPLES, "samples"),
        (channels, MAX_CHANNELS, "channels"),
        (samples * channels, MAX_VALUES, "values"),
    ):
        if count > limit:
            raise DataError(f"{what} has {count:,} {unit}; the limit is {limit:,}. Use part of it.")


def check_bytes(count: int, stored: int | None = None) -> None:
    """Refuse contents of `count` bytes if they are too large, or expand too far from `stored`."""
    if count > MAX_FILE_BYTES:
        raise DataError(
            f"the contents are larger than the limit of {MAX_FILE_BYTES:,} bytes. Split the file."
        )
    if stored is not None and count > max(_HARMLESS_BYTES, MAX_EXPANSION * stored):
        raise DataError(
            f"its {stored:,} bytes would expand to {count:,} or more, past the limit of "
            f"{MAX_EXPANSION} times. If that is right, save it without compression."
        )


def check_depth(depth: int) -> None:
    """Refuse structures that are nested too deep."""
    if depth > MAX_DEPTH:
        raise DataError(
            f"it is nested past the limit of {MAX_DEPTH} levels. Save the signals alone."
        )


def check_parts(count: int) -> None:
    """Refuse too many separate arrays, each of which takes time to open."""
    if count > MAX_PARTS:
        raise DataError("it has more arrays or cells than the limit. Save the signals as vectors.")


def check_cells(count: int, what: str) -> None:
    """Refuse too many values of the kind that is read one by one."""
    if count > MAX_CELLS:
        raise DataError(f"{what} has more cells than the limit of {MAX_CELLS:,}. Save it as CSV.")
