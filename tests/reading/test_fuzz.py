"""Damaged text gives a table or a DataError, and nothing else.

STABLEFIT_FUZZ_SECONDS=600 runs through further seeds for that much processor time.
"""

import itertools
import os
import random
import re
import time
import warnings

import pytest

import stablefit
from stablefit import DataError
from stablefit.reading.channels import load_recordings

SECONDS = float(os.environ.get("STABLEFIT_FUZZ_SECONDS", 0))


def rows(pattern, first=0):
    return "".join(
        pattern.format(k=k, t=k / 4, u=k // 5 % 2, y=k * k % 17 / 8) + "\n"
        for k in range(first, first + 14)
    )


def segment(start, step):
    return (
        f"\t\nChannels\t2\nSamples\t14\t14\nDate\t2024/01/31\t2024/01/31\nTime\t10:00:00,5\t10:00:00,5"
        f"\nX_Dimension\tTime\tTime\nX0\t{start}\t{start}\nDelta_X\t{step}\t{step}\n"
        "***End_of_Header***\nX_Value\tu\ty\tComment\n" + rows("\t{u}\t{y}")
    )


LVM = "LabVIEW Measurement\t\nDecimal_Separator\t.\nX_Columns\tNo\n***End_of_Header***\n"
SAMPLES = {
    "text": [
        "time (s),u,y\n" + rows("{t},{u},{y}"),
        'Rig 3\n# Sample rate: 8 kHz\n\n"u";"y"\nV;°C\n' + rows("{u};{k},5") + "Mean;1;2\n",
        rows("  {t}   {u}   {y}") + "\nt a b\n" + rows("{k} {u} {y}"),
        "tag,time,value\n" + rows("u,{k},{u}\ny,{t},{y}"),
        "t1,u,t2,y\n" + rows("{k},{u},{t},{y}"),
        rows("Source,CH1,,{t},{y},{u}"),
    ],
    "serial": [
        rows("12:00:{k:02}.250 -> u:{u},y:{y}"),
        "boot\n" + rows("[{t}] ({u}, {y})"),
        rows("millis = {k}0 u = {u} % y = {y} V"),
        rows("a:\n  x: {u}\nb:\n  x: {y}\n---"),
    ],
    "LVM": [
        LVM + segment(0, 0.25) + segment(9, 0.5),
        LVM + segment(0, 1) + "***Start_Special***\nx\n\t7\t9\n***End_Special***\n" + segment(0, 1),
    ],
    "dates": [
        "time,u,y\n" + rows(f"{stamp},{{u}},{{y}}", 10)
        for stamp in (
            *("2024-02-{k}T23:59:59.5+01:00", "{k}/02/24 24:00", "Feb {k} 10:00:00", "23:{k}:00"),
            *("{k}-Mar-2024 1:00:00 PM", "{k} days 01:00:00", "17000000{k}000", "02/{k} 01:00"),
        )
    ],
}
PIECES = [
    *"\n\t,;|\"' :=.-+/#%()[]e0",
    *("\n\n", "\r", "\0", "nan", "inf", "1e999", "1e308", "1e-320", "9" * 25, "-1", "99", "0000"),
    *("²", "٣", "°", "\u2028", "\x0c", "\x1b[1m", "time", "X_Value\t", " -> ", "24:00", "1/1", "Z"),
]
OPTIONS = [
    *[{}] * 12,
    *({"header_row": row} for row in (0, 1, 3)),
    *({"separator": mark} for mark in (",", "space")),
    *({"skip_rows": 2}, {"decimal": ","}, {"time": 1}, {"time": "none"}, {"long": 1}),
    *({"date_format": "%d/%m/%y %H:%M"}, {"step": "s=0,1@12"}),
]


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        parts = re.split(rng.choice([r"(\n)", r"(\W)", ""]), text)
        at, other = (rng.randrange(len(parts)) for _ in range(2))
        match rng.randrange(7):
            case 0 | 1:
                parts[at] = rng.choice(PIECES)
            case 2:
                parts.insert(at, rng.choice([*PIECES, parts[other]]))
            case 3:
                del parts[at : rng.choice([at + 1, other, None])]
            case 4:
                parts[at], parts[other] = parts[other], parts[at]
            case 5:
                parts[at] *= rng.choice([2, 300])
            case 6:
                new = rng.choice(PIECES)
                parts = [new if part == parts[at] else part for part in parts]
        text = "".join(parts)[:20_000]
    return text


def outcome(kind, seed, path):
    rng = random.Random(f"{kind} {seed}")
    path.write_text(damaged(rng.choice(SAMPLES[kind]), rng), encoding="utf-8")
    options = rng.choice(OPTIONS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", stablefit.StablefitWarning)
            if seed % 2:
                frame = stablefit.read(path, **options)
            else:
                frame = load_recordings(path, *rng.choice([(), ("y", "u")]), **options)[0].y
    except DataError as error:
        # That message stands for other libraries' errors, and must not hide a fault of ours.
        return f"{error.__cause__!r}" if "reader stopped with" in str(error) else "refused"
    except Exception as error:
        return repr(error)
    return "read" if len(frame) and set(frame.dtypes.astype(str)) == {"float64"} else "no table"


#: Seeds with which a long run once found a fault.
FOUND = {"text": [4159, 4669], "serial": [3049, 3388], "LVM": [1366, 4134], "dates": [40, 3531]}


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_text_is_read_or_refused(tmp_path, kind):
    end, seeds = time.process_time() + SECONDS / len(SAMPLES), {}
    for seed in itertools.chain(FOUND[kind], itertools.count()):
        if seed >= 12 and seed not in FOUND[kind] and time.process_time() > end:
            break
        seeds.setdefault(outcome(kind, seed, tmp_path / "log.txt"), seed)
    print(f"{seed} files of {kind}")
    assert set(seeds) == {"read", "refused"}, seeds
