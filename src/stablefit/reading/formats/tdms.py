"""TDMS, the binary format of LabVIEW and NI's loggers."""

import io
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from stablefit.reading.formats.extras import require
from stablefit.reading.formats.settings import Stated
from stablefit.reading.formats.variables import Variable, tabulate
from stablefit.reading.limits import check_size
from stablefit.reading.table import ReaderOptions, Table
from stablefit.reading.time.grids import Run, stamps_of_runs
from stablefit.reading.unit_names import seconds_per

_CLOCK = ("wf_start_time", "wf_start_offset", "wf_increment")
#: A channel's clock properties, by the number of the first sample for which they hold.
Clocks = dict[int, dict[str, Any]]


def read_tdms(data: bytes, options: ReaderOptions) -> Table:
    """Read the channels, scaled. With several groups they are named ``group.channel``."""
    nptdms = require("nptdms", "a TDMS file")
    with nptdms.TdmsFile.open(io.BytesIO(data)) as file:
        channels = [each for group in file.groups() for each in group.channels() if len(each)]
        check_size(max(map(len, channels), default=0), len(channels), "the file")
        found = list(map(_variable, channels))
        is_cut = file.file_status.incomplete_final_segment
    clocks = _clocks(data)
    dates = (_date(clock) for each in channels for clock in clocks[each.path].values())
    origin = next((date for date in dates if date is not None), None)
    timed = {
        k: stamps_of_runs(_runs(channel, clocks[channel.path], origin))
        for k, channel in enumerate(channels)
        if found[k].step
    }
    spans = {(stamps[0], found[k].step, len(stamps)) for k, (stamps, _) in timed.items()}
    if len(spans) > 1 or not all(is_even for _, is_even in timed.values()):
        for k, (stamps, _) in timed.items():
            found[k] = replace(found[k], stamps=stamps, step=None)
    has_groups = len({channel.group_name for channel in channels}) > 1
    names = [f"{c.group_name}.{c.name}" if has_groups else c.name for c in channels]
    notes = ["The last segment was never finished; what it holds was read."] * is_cut
    return tabulate(dict(zip(names, found, strict=True)), options, notes)


def _variable(channel: Any) -> Variable:
    properties = channel.properties
    step, scale = properties.get("wf_increment"), _scale(channel)
    is_default = step == 1 and properties.get("wf_samples") == 1  # of a loop's single values
    stated = Stated(step * scale, "s") if step and step > 0 and scale and not is_default else None
    return Variable(channel[:], properties.get("unit_string") or None, channel.name, None, stated)


def _scale(channel: Any) -> float:
    """The seconds in a unit of the channel's axis; 0 for that of a spectrum, which is in hertz."""
    return seconds_per(channel.properties.get("wf_xunit_string") or "s") or 0


def _clocks(data: bytes) -> dict[str, Clocks]:
    """Each channel's clocks, by its path. npTDMS itself keeps only the last segment's."""
    found: dict[str, Clocks] = defaultdict(dict)
    counts: dict[str, int] = {}

    class Recorder(require("nptdms.reader", "a TDMS file").TdmsReader):  # type: ignore[misc]
        def _update_object_properties(self, properties: Any, *rest: Any) -> None:
            for path, pairs in (properties or {}).items():
                if clock := {key: value for key, value in pairs if key in _CLOCK}:
                    found[path].setdefault(counts.get(path, 0), {}).update(clock)
            counts.update((path, each.num_values) for path, each in self.object_metadata.items())

    Recorder(io.BytesIO(data)).read_metadata()
    return found


def _date(clock: dict[str, Any]) -> np.datetime64 | None:
    """The start, unless it is LabVIEW's zero, 1904, which stands for none."""
    stamp = clock.get("wf_start_time")
    return stamp.as_datetime64("us") if getattr(stamp, "seconds", 0) else None  # type: ignore[union-attr]


def _runs(channel: Any, clocks: Clocks, origin: np.datetime64 | None) -> list[Run]:
    """The stretches of a channel that have one clock, in seconds from the `origin`."""
    # Properties that were added once the data had been written describe all of them.
    clock = {key: value for each in reversed(clocks.values()) for key, value in each.items()}
    firsts = sorted({0, *(first for first in clocks if first < len(channel))})
    runs = []
    for first, stop in zip(firsts, [*firsts[1:], len(channel)], strict=True):
        clock |= clocks.get(first, {})
        date, scale = _date(clock), _scale(channel)
        late = 0.0 if date is None or origin is None else (date - origin) / np.timedelta64(1, "s")
        start = float(late + scale * clock.get("wf_start_offset", 0))
        runs.append(Run(start, scale * clock["wf_increment"], stop - first))
    return runs
