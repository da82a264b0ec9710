# The checked studies, and the functions that the rules share.

import math
import re

from snakemake.exceptions import WorkflowError

from stablefit.errors import StablefitError
from stablefit.stability.registry import STABILISERS
from stablefit_study.release.contents import source_files
from stablefit_study.config.catalogue import FIGURES, TABLES
from stablefit_study.config.resolution import load_yaml, merged, portable, resolve
from stablefit_study.jobs.logs import block_runs
from stablefit_study.jobs.source_digest import source_digest
from stablefit_study.suites import load_suite

ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")
BLOCK = "results/{study}/blocks/{scenario}/{block}"
COSTS = load_yaml(ROOT / "workflow" / "costs.yaml")
# The priority of the stages that the long jobs wait for: above that of any method.
PREPARING = 1000


def active_name():
    """A config file that names no study lends it its own name, so that it overwrites no other."""
    given = workflow.config_settings
    if given.configfiles and "study" not in given.overwrite_config:
        return Path(given.configfiles[-1]).stem
    return config["study"]


def load_studies():
    """The studies by name, and for each further target its study's name, or why it has none.

    The targets start from the active config, which need not suit those that nobody asked for.
    """
    schema = load_yaml(ROOT / "workflow" / "schemas" / "config.schema.yaml")
    try:
        active = resolve({**config, "study": ACTIVE}, schema)
    except StablefitError as error:
        raise WorkflowError(str(error)) from None
    studies, targets = {}, {}
    for target, path in config["targets"].items():
        name = target if ACTIVE in ("paper", target) else f"{ACTIVE}-{target}"
        try:
            changes = load_yaml(Path(path) if Path(path).exists() else ROOT / path)
            base = {**config, "scenarios": {}, "records": {}}
            studies[name], targets[target] = resolve(merged(base, changes), schema), name
        except StablefitError as error:
            targets[target] = WorkflowError(str(error))
    return studies | {ACTIVE: active}, targets


ACTIVE = active_name()
STUDIES, TARGETS = load_studies()
PUBLISHED = f"results/published/{ACTIVE}"


def target_products(target):
    def files(wildcards):
        if isinstance(TARGETS[target], WorkflowError):
            raise TARGETS[target]
        return products(TARGETS[target])

    return files


def one_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def labels_of(stabiliser):
    """A pattern for the names that the studies give to one type of stabiliser."""
    listed = (item for study in STUDIES.values() for item in study.stabilisers.items())
    return one_of(sorted({label for label, settings in listed if settings["type"] == stabiliser}))


def spec(wildcards):
    return STUDIES[wildcards.study].scenarios[wildcards.scenario]


def data_file(wildcards):
    kind = "measured" if "record" in spec(wildcards) else "simulated"
    return f"{BLOCK.format(**wildcards)}/{kind}.nc"


def metric_settings(wildcards):
    own = {key: spec(wildcards)[key] for key in ("coverage", "forecast_steps")}
    return {"horizons": STUDIES[wildcards.study].config["horizons"], **own}


def case_settings(wildcards):
    """What decides which runs a stabiliser or a peer gets, and how it sees them."""
    return {
        "seed": STUDIES[wildcards.study].config["seed"],
        "estimator": spec(wildcards)["estimator"],
        "unselected": spec(wildcards)["unselected"],
    }


def record_file(study, record):
    """The record in the working or the data folder, or else its download."""
    folder = STUDIES[study].config["data_dir"] or os.getenv("STABLEFIT_DATA") or "."
    for path in (Path(record["path"]), Path(folder, record["path"])):
        if path.expanduser().exists():
            return str(path.expanduser())
    if "url" in record:
        return f"results/downloads/{record['sha256']}/{Path(record['path']).name}"
    raise WorkflowError(
        f"Cannot find the record {record['path']}. Name its folder in the config's data_dir or "
        "in STABLEFIT_DATA."
    )


def scenario_record(wildcards):
    record = STUDIES[wildcards.study].record(wildcards.scenario)
    return record_file(wildcards.study, record) if record else []


def suite_settings(wildcards):
    suite = spec(wildcards)["suite"]
    try:
        load_suite(suite)
    except StablefitError as error:
        raise WorkflowError(f"Config, at scenarios.{wildcards.scenario}.suite: {error}") from None
    return {"seed": STUDIES[wildcards.study].config["seed"], "suite": portable(suite)}


def suite_digest(wildcards):
    own = f"stablefit_study.suites.{spec(wildcards)['suite']['name']}"
    return source_digest(
        "stablefit_study.stages.suite", own, "stablefit.fitting", "stablefit.stability"
    )


def record_url(wildcards):
    records = (r for study in STUDIES.values() for r in study.records)
    return next(record["url"] for record in records if record.get("sha256") == wildcards.sha256)


def fit_files(wildcards):
    """The block's stored fits, empirical Bayes first."""
    peers = ["peers"] if spec(wildcards)["peers"] else []
    stages = ["eb", *spec(wildcards)["methods"], *peers]
    return [f"{BLOCK.format(**wildcards)}/{stage}.nc" for stage in stages]


def block_metrics(study):
    """The scenario and the metrics file of each of a study's blocks."""
    return [
        (name, f"results/{study}/{'suites' if 'suite' in own else 'blocks'}/{name}/{at}/metrics.nc")
        for name, own in STUDIES[study].scenarios.items()
        for at in STUDIES[study].blocks(name)
    ]


def figure_files(study, report, suffix):
    return [f"results/{study}/figures/{name}.{suffix}" for name in FIGURES.get(report, ())]


def table_files(study, report, suffix):
    return [f"results/{study}/tables/{name}.{suffix}" for name in TABLES[report]]


def captioned(path, category):
    """Mark a file for `snakemake --report`. A figure has the caption of its own name."""
    name = Path(path).stem
    caption = ROOT / "workflow" / "report" / f"{name if category == 'Figures' else 'table'}.rst"
    labels = {"name": name.replace("_", " ")}
    return report(path, str(caption), category=category, subcategory="{study}", labels=labels)


def published_folder():
    """The published results in the working folder, or else those that came with the source."""
    return PUBLISHED if Path(PUBLISHED).exists() else str(ROOT / PUBLISHED)


def archived_records():
    records = STUDIES[ACTIVE].records if config["archive_records"] else ()
    return sorted({record_file(ACTIVE, record) for record in records})


def products(study):
    """All that a study publishes."""
    files = [f"results/{study}/metrics.nc"]
    for name in STUDIES[study].reports:
        files += [f for suffix in ("png", "pdf") for f in figure_files(study, name, suffix)]
        files += [f for suffix in ("csv", "md", "tex") for f in table_files(study, name, suffix)]
    return files


def workload(wildcards, per):
    """How many of the paper's runs a job amounts to, counted as the costs' `per` says."""
    if per == "study":
        return sum(each.get("runs", 1000) for each in STUDIES[wildcards.study].scenarios.values())
    runs, scenario = block_runs(wildcards.block), spec(wildcards)
    if "record" in scenario:
        return len(runs) * COSTS["runs_in_a_channel_group"]
    size = max(scenario["system"]["samples"] / 400, 1) if "system" in scenario else 1
    if per == "run":
        return len(runs) * size
    limit = math.inf if scenario["unselected"] == "all" else scenario["unselected"]
    unselected = max(min(runs.stop, limit) - runs.start, 0)
    return (unselected + COSTS["unstable_share"] * len(runs) + 2) * size


def cost_of(rule_name):
    return COSTS["rules"].get(rule_name, COSTS["rules"]["other"])


def need(rule_name, kind):
    """Memory in MB or runtime in minutes: measured, scaled to the job, doubled on each retry."""
    cost = cost_of(rule_name)
    fixed, each = cost["mb" if kind == "memory" else "seconds"]
    unit = 1 if kind == "memory" else 60

    def amount(wildcards, attempt):
        measured = fixed + each * (workload(wildcards, cost["per"]) if each else 0)
        return math.ceil(COSTS["headroom"][kind] * measured * 2 ** (attempt - 1) / unit)

    return amount


def longest_first(rule_name):
    """A method's priority. With the short jobs last, no core waits long at the end."""
    return 1 + round(10 * cost_of(rule_name)["seconds"][1])


def drop_default_rate_limit():
    """Switch off Snakemake's limit of 100 jobs a second, which no flag can. Any other limit stays.

    Under a limit, each finished job leaves a timer that wakes the scheduler once a second for
    ever. After some hundred jobs, that takes most of a core.
    """
    limit = workflow.scheduling_settings.max_jobs_per_timespan
    if limit and (limit.max_jobs, limit.timespan) == (100, 1):
        workflow.scheduler.job_rate_limiter = None


wildcard_constraints:
    study=one_of(STUDIES),
    scenario=r"[\w-]+",
    block=r"\d+-\d+",
    run=r"\d+",
    sha256="[0-9a-f]{64}",
