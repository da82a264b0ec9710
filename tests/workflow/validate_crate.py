"""Runs roc-validator offline on an unpacked archive. .ci/crate calls this in its environment.

The validator needs RO-Crate's JSON-LD context, so its cache is given the copy that rocrate ships.
"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

from requests.adapters import HTTPAdapter
from requests_cache import CachedSession
from urllib3 import HTTPResponse

CONTEXT = "https://w3id.org/ro/crate/1.3/context"


class FromFile(HTTPAdapter):
    def __init__(self, path):
        super().__init__()
        self.path = Path(path)

    def send(self, request, **_):
        body, headers = io.BytesIO(self.path.read_bytes()), {"Content-Type": "application/ld+json"}
        raw = HTTPResponse(body, headers, 200, preload_content=False, request_url=request.url)
        return self.build_response(request, raw)


def validate(crate, context_file):
    with tempfile.TemporaryDirectory() as folder:
        cache = str(Path(folder, "cache"))
        with CachedSession(cache) as session:
            session.mount(CONTEXT, FromFile(context_file))
            session.get(CONTEXT)
        command = [Path(sys.executable).with_name("rocrate-validator"), "--no-interactive"]
        command += ["validate", "--offline", "--cache-path", cache, "--no-paging", "--verbose"]
        return subprocess.run([*command, "--profile-identifier", "ro-crate-1.3", crate]).returncode


if __name__ == "__main__":
    sys.exit(validate(*sys.argv[1:]))
