"""The wrapper around sbatch, against stand-ins for Slurm's commands."""

import os
import shutil
import subprocess

import pytest
from studies import ROOT

pytestmark = pytest.mark.skipif(os.name == "nt" or not shutil.which("bash"), reason="needs bash")
TIMEOUT = "Socket timed out on send/recv operation"
#: Each call of sbatch or squeue takes the next line of its plan. The queue has an earlier try.
COMMANDS = {
    "sbatch": """
        read -r id file error <<<"$(head -n 1 sbatch.plan)"; sed -i.old 1d sbatch.plan
        echo "${*:3} $(cat)" >>submitted; echo "$id $2" >>"$file"
        [ -z "$error" ] && echo "$id" || { echo "sbatch: error: $error" >&2; exit 1; }""",
    "squeue": """
        step=$(head -n 1 squeue.plan); sed -i.old 1d squeue.plan; echo "$*" >>asked
        [ "$step" = silent ] && exit 1
        [ "$step" = catches_up ] && cat late >>queue
        cat queue""",
    "scancel": 'echo "$*" >>cancelled',
    "sleep": "",
}


@pytest.fixture
def submit(tmp_path):
    (tmp_path / ".snakemake").mkdir()
    (tmp_path / "queue").write_text("3 rule_lmi\n4 rule_lmi_submission_1_1\n")
    for name, text in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / name).chmod(0o755)

    def lines(name):
        return (tmp_path / name).read_text().splitlines() if (tmp_path / name).exists() else []

    def run(sbatch, squeue=(), arguments=(), submitter=None):
        for name, plan in (("sbatch", sbatch), ("squeue", squeue)):
            (tmp_path / f"{name}.plan").write_text("".join(f"{line}\n" for line in plan))
        mocked = {
            "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
            "STABLEFIT_SBATCH": str(tmp_path / "sbatch"),
            "STABLEFIT_SUBMITTER": str(submitter or os.getpid()),
        }
        wrapper = ROOT / "workflow/profiles/slurm/bin/sbatch"
        done = subprocess.run(
            ["bash", wrapper, "--parsable", "--comment", "rule_lmi", *arguments],
            cwd=tmp_path,
            env=os.environ | mocked,
            input="script",
            capture_output=True,
            text=True,
            timeout=60,
        )
        return done, lines

    return run


@pytest.mark.parametrize(
    ("sbatch", "squeue", "job", "cancelled"),
    [
        (["7 queue"], [], "7", []),
        (["7 lost AssocMaxSubmitJobLimit", "8 queue"], [], "8", []),
        ([f"7 queue {TIMEOUT}"], [], "7", []),
        ([f"7 queue {TIMEOUT}"], ["silent"] * 9, "7", []),
        ([f"7 late {TIMEOUT}"], ["answers", "answers", "catches_up"], "7", []),
        ([f"7 lost {TIMEOUT}", "8 queue"], [], "8", []),
        ([f"7 late {TIMEOUT}", "8 lost MaxSubmit"], ["answers"] * 4 + ["catches_up"], "7", []),
        ([f"7 late {TIMEOUT}", "8 queue"], ["answers"] * 4 + ["catches_up"], "8", ["7"]),
    ],
    ids=["plain", "full", "accepted", "silent", "late", "lost", "late_and_full", "very_late"],
)
def test_a_submission_leaves_exactly_one_job(submit, sbatch, squeue, job, cancelled):
    done, lines = submit(sbatch, squeue)
    assert (done.stdout, done.stderr, done.returncode) == (f"{job}\n", "", 0)
    assert lines("submitted") == ["--parsable script"] * len(sbatch)
    assert lines("cancelled") == cancelled
    assert all(line.split()[1].startswith("rule_lmi") for line in lines("queue"))
    assert len(lines(".snakemake/refusals.log")) == (sbatch != ["7 queue"])


def test_any_other_refusal_fails_at_once(submit):
    done, lines = submit(["7 lost Invalid account", "8 queue"])
    assert (done.stdout, done.returncode, len(lines("submitted"))) == ("", 1, 1)
    assert "Invalid account" in done.stderr


def test_the_job_is_looked_for_on_its_own_cluster(submit):
    _, lines = submit([f"7 queue {TIMEOUT}"], arguments=["--clusters", "far"])
    assert lines("submitted") == ["--parsable --clusters far script"]
    assert lines("asked")[0].endswith("--clusters=far")


def test_the_wait_ends_with_snakemake(submit):
    with subprocess.Popen(["true"]) as ended:
        ended.wait()
    done, lines = submit([f"7 lost {TIMEOUT}", "8 queue"], submitter=ended.pid)
    assert (done.returncode, len(lines("submitted"))) == (1, 1) and TIMEOUT in done.stderr
