"""The miniatures of the further targets, and a user's own record."""

import csv
import hashlib
import threading
import zipfile
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
from edfio import Edf, EdfSignal
from oracles import armax, two_by_two
from studies import ROOT, Workspace

from stablefit import DataError
from stablefit.kernel.stabilisers.registry import STABILISERS
from stablefit_study.config.resolution import load_yaml
from stablefit_study.stages.download import download


def rows(study, target, name):
    return list(csv.DictReader(study.table(f"{name}.csv", target).splitlines()))


def test_the_miniatures(tmp_path):
    """Stand-ins take the names of the measured records."""
    y, u, _ = armax(0)
    np.savetxt(tmp_path / "dryer.dat", np.column_stack([u, y]))
    stand_in = pd.DataFrame({"uEst": u, "yEst": y, "uVal": u, "yVal": y})
    stand_in.to_csv(tmp_path / "dataBenchmark.csv", index=False)
    channels = zip(two_by_two(0, 640)[0].T, ("Fz..", "Cz.."), strict=True)
    Edf([EdfSignal(signal, 160, label=name) for signal, name in channels]).write(
        tmp_path / "S001R01.edf"
    )
    study, listed = Workspace(tmp_path), load_yaml(ROOT / "config/smoke.yaml")["targets"]
    targets = [target for target, path in listed.items() if (ROOT / path).exists()]
    study.run(*targets)
    assert set(study.outside_digests()) <= set(STABILISERS)
    for target in targets:
        assert {row["failures"] for row in rows(study, f"smoke-{target}", "fallbacks")} == {"0"}
        assert list(tmp_path.glob(f"results/smoke-{target}/figures/*.pdf"))
    assert len(rows(study, "smoke-extended", "standings")) == 2
    assert "r_099" in [row["choice"] for row in rows(study, "smoke-sensitivity", "robustness")]
    medians = rows(study, "smoke-radii", "radius_medians")
    assert {row["its radius"] for row in medians if row["method"] == "scaling"} == {"0.99", "0.999"}
    assert rows(study, "smoke-eeg", "windows")[0]["count"] == "4"
    assert rows(study, "smoke-measured", "published")[-1]["free-run fit"] == "89.42"
    assert "jax-sysid did not run" in study.table("free_runs.md", "smoke-measured")
    assert rows(study, "smoke-measured", "aims")[0]["outcome"] == "not tested"


@pytest.fixture
def served(tmp_path):
    """The address and checksum of a record on a loopback server."""
    (tmp_path / "site").mkdir()
    y, u, _ = armax(3, 450, radius=1.01)
    pd.DataFrame({"heater": u, "=level": y}).to_csv(tmp_path / "site/log.csv", index=False)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        checksum = hashlib.sha256((tmp_path / "site/log.csv").read_bytes()).hexdigest()
        yield f"http://127.0.0.1:{server.server_port}/log.csv", checksum
        server.shutdown()


def test_a_record_is_fetched_stabilised_and_archived_only_on_request(served, tmp_path):
    url, checksum = served
    record = {"path": "/private/log.csv", "url": url, "sha256": checksum, "window": 150}
    record |= {"outputs": ["=level"], "inputs": ["Heater"], "estimator": {"order": 6}}
    study, record["methods"] = Workspace(tmp_path / "study"), ["ml_pf"]
    for asked in (False, True):
        study.run("archive", runs=0, reports=[], records={"log": record}, archive_records=asked)
        with zipfile.ZipFile(study.folder / "results/smoke/stablefit-smoke.zip") as bundle:
            assert ("data/log.csv" in bundle.namelist()) == asked
            assert b"/private" not in bundle.read("config/resolved.yaml")
    metrics = study.metrics()
    assert metrics.eb_unstable.values.tolist() == [True, True]
    assert (metrics.spectral_radius[:, 1:] < 1).all()
    assert "/private" not in metrics.attrs["settings"]


def test_a_wrong_or_missing_download_is_not_kept(served, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    url, checksum = served
    with pytest.raises(DataError, match=checksum):
        download(url, "0" * 64, tmp_path / "log.csv")
    with pytest.raises(DataError, match="data_dir"):
        download(url + ".missing", checksum, tmp_path / "log.csv")
    assert not (tmp_path / "log.csv").exists()
