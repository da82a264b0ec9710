"""Draws the manual's pictures from its own examples: `python docs/pictures/draw.py`."""

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import stablefit
from stablefit import plots

HERE = Path(__file__).resolve().parent


def first_example(page: str) -> dict[str, Any]:
    """Run the page's first Python example, and return its variables."""
    text = (HERE.parent / page).read_text(encoding="utf-8")
    variables: dict[str, Any] = {}
    exec(re.findall(r"^```python\n(.*?)^```$", text, re.DOTALL | re.MULTILINE)[0], variables)
    return variables


with TemporaryDirectory() as scratch, chdir(scratch):
    first_example("tutorial.md")
    log = stablefit.read("log.csv")
    y, u = log.filter(like="temperature"), log.filter(like="heater")
    loop = first_example("tuning.md")
    figures = {
        "tutorial": plots.validation(stablefit.fit(y[:300], u[:300]).validate(y, u, start=300)),
        "tuning": plots.closed_loop(loop["tuning"], loop["present"]),
        "frequency": plots.bode(first_example("frequency.md")["model"]),
    }
for name, figure in figures.items():
    figure.savefig(HERE / f"{name}.png", dpi=80)
