"""TDMS, the binary format of LabVIEW and NI's loggers."""

import io
from dataclasses import replace
from typing import Any

import numpy as np

from stablefit.reading.formats.extras import require
from stablefit.reading.formats.settings import Stated
from stablefit.reading.formats.variables import Variable, tabulate
from stablefit.reading.limits import check_size
from stablefit.reading.table import ReaderOptions, Table
from stablefit.reading.units import seconds_per


def read_tdms(data: bytes, options: ReaderOptions) -> Table:
    """Read the channels, scaled. With several groups they are named ``group.channel``."""
    nptdms = require("nptdms", "a TDMS file")
    with nptdms.TdmsFile.open(io.BytesIO(data)) as file:
        channels = [each for group in file.groups() for each in group.channels() if len(each)]
        check_size(max(map(len, channels), default=0), len(channels), "the file")
        found = list(map(_variable, channels))
        is_cut = file.file_status.incomplete_final_segment
    # The channels of a group start together. Tasks at other rates or times can still be matched.
    firsts = {channel.group_name: channel for channel in reversed(channels)}
    starts = [_start(firsts[channel.group_name], channels) for channel in channels]
    if len({(v.step, start) for v, start in zip(found, starts, strict=True) if v.step}) > 1:
        found = list(map(_with_stamps, found, starts))
    has_groups = len(firsts) > 1
    names = [f"{c.group_name}.{c.name}" if has_groups else c.name for c in channels]
    notes = ["The last segment was never finished; what it holds was read."] * is_cut
    return tabulate(dict(zip(names, found, strict=True)), options, notes)


def _with_stamps(variable: Variable, start: float) -> Variable:
    if variable.step is None:
        return variable
    stamps = start + variable.step.dt * np.arange(len(variable.values))
    return replace(variable, stamps=stamps, step=None)


def _variable(channel: Any) -> Variable:
    properties = channel.properties
    step, unit = properties.get("wf_increment"), properties.get("wf_xunit_string") or "s"
    scale = seconds_per(unit)  # the axis of a spectrum is in hertz
    is_default = step == 1 and properties.get("wf_samples") == 1  # of a loop's single values
    stated = Stated(step * scale, "s") if step and step > 0 and scale and not is_default else None
    return Variable(channel[:], properties.get("unit_string") or None, channel.name, None, stated)


def _start(channel: Any, channels: list[Any]) -> float:
    """Seconds from the start of the first channel that has a date."""
    dates = (each.properties.get("wf_start_time") for each in channels)
    origin, own = (
        next((date for date in dates if date is not None), None),
        channel.properties.get("wf_start_time"),
    )
    late = 0.0 if own is None or origin is None else (own - origin) / np.timedelta64(1, "s")
    return float(late + channel.properties.get("wf_start_offset", 0))
