import pytest
from filelock import FileLock
from studies import Workspace


@pytest.fixture(scope="session")
def smoke(tmp_path_factory, worker_id):
    """The finished smoke study, run once for all the workers. Copy it before changing it."""
    base = tmp_path_factory.getbasetemp()
    base = base if worker_id == "master" else base.parent
    workspace = Workspace(base / "smoke")
    with FileLock(base / "smoke.lock"):
        if not (workspace.folder / "results/smoke/tables/claims.csv").exists():
            workspace.run()
    return workspace
