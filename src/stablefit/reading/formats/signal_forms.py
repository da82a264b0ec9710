"""The structures in which Simulink, dSPACE and MATLAB keep signals, known by their fields."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stablefit.reading.formats.settings import Stated
from stablefit.reading.formats.variables import Variable
from stablefit.reading.unit_names import seconds_per

#: Variables, each with its path.
Found = Iterator[tuple[str, Variable]]


@dataclass(frozen=True, eq=False)
class Instance:
    """An object of some class. Of its properties, only those that may be signals are read."""

    class_name: str
    properties: dict[str, Any]


class _Fields:
    """A structure's fields, whatever their case or the underscore of a private copy."""

    def __init__(self, node: Any) -> None:
        fields = node.properties if isinstance(node, Instance) else node
        self._fields = fields if isinstance(fields, dict) else {}

    def key(self, name: str) -> str | None:
        keys = [key for key in self._fields if key.lower().rstrip("_") == name]
        return next(
            (key for key in keys if _is_filled(self._fields[key])), keys[0] if keys else None
        )

    def __contains__(self, name: str) -> bool:
        return self.key(name) is not None

    def __getitem__(self, name: str) -> Any:
        return self._fields.get(self.key(name) or "")

    def text(self, *names: str) -> str | None:
        return next((self[n] for n in names if isinstance(self[n], str) and self[n].strip()), None)

    def numbers(self, name: str) -> np.ndarray | None:
        return _numbers(self[name])


def known_signals(node: dict[str, Any] | Instance) -> tuple[list[tuple[str, Variable]], set[str]]:
    """The signals of a known form, each with its path in the structure, and the fields used."""
    fields = _Fields(node)
    for needed, read in _FORMS:
        if all(name in fields for name in needed) and (found := list(read(fields))):
            return found, {fields.key(name) or "" for name in (*needed, "samplinginstants")}
    return [], set()


def _is_filled(node: Any) -> bool:
    return node is not None and not (isinstance(node, np.ndarray) and node.size == 0)


def _numbers(node: Any) -> np.ndarray | None:
    is_numeric = isinstance(node, np.ndarray) and node.size and node.dtype.kind in "fiubc"
    return node if is_numeric else None


def _listed(node: Any) -> list[Any]:
    return node if isinstance(node, list) else [node]


def _seconds(times: np.ndarray | None, unit: str | None) -> np.ndarray | None:
    return None if times is None else np.ravel(times).astype(float) * (seconds_per(unit) or 1)


def _signals(key: str | None, node: Any) -> Iterator[tuple[str, _Fields, bool]]:
    """The path and the fields of each structure in a field, and whether there are several."""
    for number, item in enumerate(_listed(node), 1):
        several = isinstance(node, list)
        yield f"{key}({number})" if several else str(key), _Fields(item), several


def _simulink(fields: _Fields) -> Found:
    """A scope's or a To Workspace block's "structure with time"."""
    stamps = _seconds(fields.numbers("time"), "s")
    signals = list(_signals(fields.key("signals"), fields["signals"]))
    if any(signal.numbers("values") is None for _, signal, _ in signals):
        return
    if stamps is not None:
        yield str(fields.key("time")), Variable(stamps, "s")
    for path, signal, several in signals:
        values, label = signal["values"], signal.text("label", "title")
        alias = label and label.strip("<>")  # the brackets mark a name that was inherited
        yield f"{path}.{signal.key('values')}", Variable(values, None, alias, stamps, None, several)


def _dspace(fields: _Fields) -> Found:
    """ControlDesk's export: each Y has the number of its X, which is the time of one raster."""
    axes, signals = (list(_signals(fields.key(name), fields[name])) for name in "xy")
    if any(each.numbers("data") is None for _, each, _ in axes) or not any(
        each.numbers("data") is not None for _, each, _ in signals
    ):
        return
    if any((np.diff(np.ravel(axis["data"])) < 0).any() for _, axis, _ in axes):
        return  # two axes of a sensor, say
    times = [_seconds(axis["data"], axis.text("unit")) for _, axis, _ in axes]
    if len(axes) == 1 and times[0] is not None:
        yield f"{axes[0][0]}.{axes[0][1].key('data')}", Variable(times[0], "s", "time")
    names = Counter(signal.text("name") for _, signal, _ in signals)
    for path, signal, several in signals:
        if (values := signal.numbers("data")) is None:
            continue
        index, name = signal.numbers("xindex"), signal.text("name")
        if name and names[name] > 1 and (block := signal.text("path")):  # each is called Out1
            name = f"{block.rpartition('/')[2]}/{name}"
        stamps = times[0 if index is None else min(max(int(index.item()), 1), len(times)) - 1]
        label = name and name.replace('"', "")
        path = f"{path}.{signal.key('data')}"
        yield path, Variable(values, signal.text("unit"), label, stamps, None, several)


def _timeseries(fields: _Fields) -> Found:
    """MATLAB's timeseries, which keeps an even time as its start and increment alone."""
    values, about = fields.numbers("data"), _Fields(fields["timeinfo"])
    times = next(
        (t for t in (about.numbers("time"), fields.numbers("time")) if t is not None), None
    )
    start, step, count = (about.numbers(name) for name in ("start", "increment", "length"))
    if values is None:
        return
    if times is None and step is not None and count is not None and count.item() in values.shape:
        times = (0 if start is None else start.item()) + step.item() * np.arange(count.item())
    unit = _Fields(fields["datainfo"])["units"]
    unit = unit if isinstance(unit, str) else _Fields(unit).text("name")
    label = None if fields.text("name") == "unnamed" else fields.text("name")
    yield (
        "",
        Variable(values, unit or None, label, _seconds(times, about.text("units")), None, True),
    )


def _iddata(fields: _Fields) -> Found:
    """The System Identification Toolbox's iddata, whose cells are separate experiments."""
    if (fields.text("domain") or "time").lower() != "time":
        return
    instants = fields.numbers("samplinginstants")
    times = _seconds(instants, fields.text("timeunit"))
    if times is not None:
        yield str(fields.key("samplinginstants")), Variable(times, "s", "time", is_nested=True)
    for role in ("output", "input"):
        key, experiments = fields.key(f"{role}data"), _listed(fields[f"{role}data"])
        for number, values in enumerate(experiments):
            if _numbers(values) is None:
                continue
            step, times, unit = (
                _of_experiment(fields[name], number)
                for name in ("ts", "samplinginstants", "timeunit")
            )
            unit = unit if isinstance(unit, str) else None
            dt = _seconds(_numbers(step), unit)
            stated = Stated(float(dt[0]), "s") if dt is not None and dt[0] > 0 else None
            stamps = None if stated else _seconds(_numbers(times), unit)
            path = f"Exp{number + 1}.{key}" if len(experiments) > 1 else str(key)
            matrix = values.T if len(values) == 1 else values.reshape(len(values), -1)
            for k, channel in enumerate(matrix.T):
                label, measure = (_text_at(fields[role + word], k) for word in ("name", "unit"))
                name = f"{path}_{k + 1}" if matrix.shape[1] > 1 else path
                yield name, Variable(channel, measure, label, stamps, stated)


def _of_experiment(node: Any, number: int) -> Any:
    """One experiment's entry in a field, which may have a single entry for all."""
    entries = _listed(node) or [None]
    return entries[min(number, len(entries) - 1)]


def _text_at(node: Any, number: int) -> str | None:
    entry = next(iter(_listed(node)[number:]), None)
    return entry if isinstance(entry, str) and entry else None


_FORMS: tuple[tuple[tuple[str, ...], Callable[[_Fields], Found]], ...] = (
    (("time", "signals"), _simulink),
    (("x", "y"), _dspace),
    (("data", "timeinfo"), _timeseries),
    (("outputdata", "inputdata"), _iddata),
)
