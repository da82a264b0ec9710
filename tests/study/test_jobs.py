"""The digests of the source, and what the workflow does around its scheduler and its jobs."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from stablefit_study.jobs import source_digest
from stablefit_study.jobs.job import cpu_seconds, peak_bytes
from stablefit_study.jobs.scheduling import drop_default_rate_limit

TYPING = "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    "
FILES = {
    "script.py": "import box\nfrom box.parts import top\nbox.asked()",
    "box/__init__.py": f"{TYPING}from box.lazy import asked\n    from box.idle import unasked",
    "box/parts/__init__.py": "",
    "box/parts/top.py": f"{TYPING}import box.typed\ndef work():\n    from . import inner\n",
    "box/parts/inner.py": "def work():\n    import box.plain as plain\n    return f'{plain:>9}'",
    **{f"box/{name}.py": "" for name in ("lazy", "idle", "typed", "plain")},
}


@pytest.fixture
def digests(tmp_path_factory, monkeypatch):
    def of(changes):
        root = tmp_path_factory.mktemp("source")
        for name, text in (FILES | changes).items():
            (root / name).parent.mkdir(exist_ok=True)
            (root / name).write_text(text)
        monkeypatch.setattr(source_digest, "_SOURCE", root)
        source_digest._path.cache_clear()
        return source_digest.source_digests([root / "script.py"])

    yield of
    source_digest._path.cache_clear()


@pytest.mark.parametrize("name", FILES)
def test_an_edit_moves_the_digest_exactly_if_the_module_can_run(digests, name):
    moved = source_digest.changed(digests({}), digests({name: f"{FILES[name]}\nEDITED = 1"}))
    assert len(moved) == (name not in ("box/idle.py", "box/typed.py"))


def test_comments_docstrings_and_layout_move_no_digest(digests):
    text = '"""A page."""\ndef work( ):  # why\n  "More."\n  import box.plain as plain\n'
    assert digests({"box/parts/inner.py": text + '  return (f"{plain:>9}")'}) == digests({})
    assert digests({"box/parts/inner.py": text + '  return (f"{plain:>8}")'}) != digests({})


def test_a_modules_digest_follows_its_c_file_but_for_comments(digests):
    first = digests({"box/plain.c": "int one = 1;"})
    assert digests({"box/plain.c": "/* A\n comment. */\nint  one = 1;"}) == first
    assert source_digest.changed(first, digests({"box/plain.c": "int one = 2;"})) == ["box.plain"]


def test_a_stored_outline_is_used_only_while_it_is_whole_and_its_file_is_unchanged(
    digests, monkeypatch
):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    first, root = digests({}), source_digest._SOURCE

    def in_a_new_process():
        source_digest._outline.cache_clear()
        source_digest.file_digest.cache_clear()
        return source_digest.source_digests([root / "script.py"])

    with monkeypatch.context() as patch:
        patch.setattr(source_digest, "_parse", None)
        assert in_a_new_process() == first
    (root / "box/__pycache__/lazy.outline.json").write_text('{"cut')
    assert in_a_new_process() == first
    (root / "box/plain.py").write_text("import box.idle")
    assert source_digest.changed(first, in_a_new_process()) == ["box.idle", "box.plain"]


def test_the_rate_limit_goes_if_it_can_and_stays_if_it_cannot():
    limit = SimpleNamespace(max_jobs_per_timespan=SimpleNamespace(max_jobs=100, timespan=1))
    scheduler = SimpleNamespace(job_rate_limiter="the default")
    for lacking in ({}, {"scheduling_settings": limit}, {"scheduler": scheduler}):
        drop_default_rate_limit(SimpleNamespace(**lacking))
    assert scheduler.job_rate_limiter
    drop_default_rate_limit(SimpleNamespace(scheduling_settings=limit, scheduler=scheduler))
    assert scheduler.job_rate_limiter is None


def test_memory_is_measured_without_the_module_that_windows_lacks(monkeypatch):
    held = psutil.Process().memory_info().rss
    assert peak_bytes() > 0.9 * held
    monkeypatch.setitem(sys.modules, "resource", None)
    assert peak_bytes() == pytest.approx(held, rel=0.1)


@pytest.mark.skipif(os.name == "nt", reason="Windows keeps no account of children")
def test_the_work_of_a_child_process_is_counted():
    before = cpu_seconds()
    work = "import time\nwhile time.process_time() < 0.3: pass"
    subprocess.run([sys.executable, "-c", work], check=True)
    assert cpu_seconds() - before > 0.25
