# The paper's study by default. See docs/workflow.md for the other targets.

import os
import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.0")

# The rules digest the source beside this file, so that is also the source that the jobs run.
ROOT = Path(workflow.basedir)
sys.path.insert(0, str(ROOT / "src"))
search_path = filter(None, [sys.path[0], os.getenv("PYTHONPATH")])
os.environ.update(PYTHONPATH=os.pathsep.join(search_path))


configfile: ROOT / "config" / "config.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/estimate.smk"
include: "workflow/rules/methods.smk"
include: "workflow/rules/metrics.smk"
include: "workflow/rules/present.smk"
include: "workflow/rules/archive.smk"


rule all:
    default_target: True
    input:
        products(ACTIVE),


onstart:
    drop_default_rate_limit()
