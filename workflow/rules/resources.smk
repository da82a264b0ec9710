# What each job asks for, from the measured costs.

import math

from stablefit_study.runs.streams import block_runs

COSTS = load_yaml(ROOT / "workflow" / "costs.yaml")
# The priority of the stages that the long jobs wait for: above that of any method.
PREPARING = 1000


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
        wanted = COSTS["floor"][kind] + COSTS["headroom"][kind] * measured
        return math.ceil(wanted * 2 ** (attempt - 1) / unit)

    return amount


def longest_first(rule_name):
    """A method's priority. With the short jobs last, no core waits long at the end."""
    return 1 + round(10 * cost_of(rule_name)["seconds"][1])
