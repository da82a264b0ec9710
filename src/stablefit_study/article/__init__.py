"""The replication report: a PDF that Typst sets from the metrics of three studies.

`facts` computes every number, and `figures` draws. The text, in `text/`, reads the facts as data,
so no name from a config is ever read as markup. A verdict is printed as the results give it. A
passage that interprets them states its condition, and is left out if they do not meet it.
"""

import json
import math
import shutil
import tempfile
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import typst

from stablefit._atomic import atomic_path
from stablefit_study.article.facts import collect
from stablefit_study.article.figures import save_figures
from stablefit_study.summaries.results import Results

_TEXT = Path(__file__).with_name("text")


def write_article(metrics: Mapping[str, Path], authors: list[str], target: Path) -> list[str]:
    """Typeset the article into `target`, and return the topics of the passages left out.

    `metrics` has the file of each of `ARTICLE_STUDIES`.
    """
    studies = {name: Results.open(path) for name, path in metrics.items()}
    facts = collect(studies) | {
        "authors": authors,
        "sources": [
            {
                "study": name,
                "release": studies[name].release,
                "checksum": sha256(path.read_bytes()).hexdigest(),
            }
            for name, path in metrics.items()
        ],
    }
    with tempfile.TemporaryDirectory() as scratch:
        save_figures(studies, Path(scratch))
        return typeset(facts, Path(scratch), target)


def typeset(facts: Mapping[str, Any], figures: Path, target: Path) -> list[str]:
    """Set the text with these facts, in the folder that holds the figures."""
    for path in _TEXT.iterdir():
        shutil.copyfile(path, figures / path.name)
    (figures / "facts.json").write_text(json.dumps(_for_json(facts)), encoding="utf-8")
    compiler = typst.Compiler(figures / "article.typ", ignore_system_fonts=True)
    pdf = compiler.compile(format="pdf")
    assert isinstance(pdf, bytes)
    with atomic_path(target) as partial:
        partial.write_bytes(pdf)
    return list(dict.fromkeys(json.loads(compiler.query("<left-out>", field="value"))))


def _for_json(value: Any) -> Any:
    """JSON has no infinity, which is a failed method's error, and no NaN: they get a wrapper."""
    if isinstance(value, Mapping):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"not finite": str(value)}
    return value.item() if isinstance(value, np.generic) else value
