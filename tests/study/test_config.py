import pytest
from studies import ROOT

from stablefit import StablefitError
from stablefit_study.config.resolution import load_yaml, merged, resolve

BASE = load_yaml(ROOT / "config/config.yaml")
SCHEMA = load_yaml(ROOT / "workflow/schemas/config.schema.yaml")


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/**/*.yaml")), ids=lambda path: path.stem)
def test_every_config_that_ships_is_valid(path):
    study = resolve(merged(BASE, load_yaml(path)), SCHEMA)
    assert all(study.count(name) for name in study.scenarios)


def test_text_becomes_what_the_schema_asks_for():
    record = {"path": "1", "outputs": ["2"], "unselected": "3", "window": 1e2}
    changes = {"horizons": ["100"], "estimator": {"order": "null", "offset": "constant"}}
    changes |= {"records": {"a": record}, "stabilisers": {"mcmc": {"max_proposals": "1e4"}}}
    study = resolve(merged(BASE, changes), SCHEMA)
    found = study.scenarios["a"]
    assert (found["estimator"]["order"], found["unselected"]) == (None, 3)
    assert repr(found["record"]) == "{'path': '1', 'window': 100, 'channels': [{'outputs': ['2']}]}"
    assert (
        repr((study.config["horizons"], study.stabilisers["mcmc"]["max_proposals"]))
        == "([100], 10000)"
    )


def test_the_key_release_is_accepted():
    record = {"path": "a", "outputs": ["y"], "release": {"commit": "a", "simulation_fit": 80}}
    changes = {"scenarios": {"main": {"release": {"error": 0.4}}}, "records": {"a": record}}
    assert list(resolve(merged(BASE, changes), SCHEMA).scenarios) == ["main", "a"]


def test_every_key_is_explained():
    manual = (ROOT / "config/README.md").read_text()
    record = SCHEMA["properties"]["records"]["additionalProperties"]["properties"]
    assert [key for key in (*BASE, *BASE["system"], *record) if f"{key}`" not in manual] == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system": {"sample": 9}}, "unknown key 'system.sample'. Did you mean 'samples'"),
        ({"stabilisers": {"lmi": {"epsilom": 0.1}}}, "stabilisers.lmi.*no option 'epsilom'"),
        ({"stabilisers": {"lmi": {"max_radius": 1.5}}}, "max_radius"),
        ({"stabilisers": {"mcmc": {"truncation": "none"}}}, "truncation"),
        ({"estimator": {"kernel": "sss"}}, "Did you mean 'ss'"),
        ({"estimator": {"order": 300}}, "too few"),
        ({"methods": ["lmii"]}, "Did you mean 'lmi'"),
        ({"system": {"family": "three_by_three"}}, "'direct'"),
        ({"study": "published"}, "at study"),
        ({"study": "../up"}, "at study"),
        ({"runs": 0}, "nothing to do"),
        ({"runs": -1}, "at runs"),
        ({"runs": "1.5"}, "at runs"),
        ({"scenarios": {"a": {"suite": {"name": "b", "kind": "c"}, "peers": []}}}, "no 'peers'"),
        ({"records": {"a": {"path": "a.csv"}}}, "either outputs or channels"),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(StablefitError, match=words):
        resolve(merged(BASE, changes), SCHEMA)


PLUGIN = {"methods": ["lmi", "mcmc", "mine"], "plugins": {"mine": {"function": "lab/mine.py:f"}}}


def test_a_grid_has_a_scenario_for_each_cell_and_shares_what_the_cells_have_in_common():
    grid = {
        "system.radius": ["0.99", 0.999],
        "plugins.mine.radius, stabilisers.lmi.max_radius": [0.9, 0.95],
    }
    study = resolve(merged(BASE, PLUGIN | {"grid": grid}), SCHEMA)
    names = [f"radius_{a}-mine.radius_{b}" for a in (0.99, 0.999) for b in (0.9, 0.95)]
    assert list(study.scenarios) == names
    assert [spec["system"]["radius"] for spec in study.scenarios.values()][1:3] == [0.99, 0.999]
    assert study.method(names[3], "mine") == {"function": "lab/mine.py:f", "radius": 0.95}
    assert study.method(names[3], "lmi") == study.stabilisers["lmi"] | {"max_radius": 0.95}
    assert [study.data_owner(name) for name in names] == [names[0]] * 2 + [names[2]] * 2
    assert [study.method_owner(names[3], label) for label in ("mcmc", "lmi")] == names[2:]
    assert study.peers_owner(names[3]) == names[2]
    assert study.reports == ["outcomes", "scenarios"]
    assert "lab/" not in str(study.settings())


def test_a_familys_constants_do_not_pass_to_another_family():
    scenarios = {"same": {"runs": 1}, "other": {"system": {"family": "slow"}}}
    study = resolve(merged(BASE, {"system": {"radius": 0.9}, "scenarios": scenarios}), SCHEMA)
    assert ["radius" in spec["system"] for spec in study.scenarios.values()] == [True, True, False]
    assert "scenarios" in study.reports


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system": {"radius": 1}}, "at system.radius: 1 is greater than or equal"),
        ({"system": {"noise_zeros": [0.7, 0.6]}}, "lower limit first"),
        ({"system": {"family": "slow", "radius": 0.9}}, "The family slow has slow_poles"),
        ({"system": {"family": "mine.py:"}}, "names no function"),
        ({"grid": {"system.radios": [0.9]}}, "Did you mean 'radius'"),
        ({"grid": {"sytem.radius": [0.9]}}, "Did you mean 'system'"),
        ({"grid": {"system.samples": [200, 5]}}, "at grid.system.samples: 5 is less"),
        ({"grid": {"system.radius": 0.9}}, "a dotted key with a list"),
        ({"grid": {"system": {"radius": [0.9]}}}, "a dotted key with a list"),
        ({"grid": {"system.radius": []}}, "at grid.system.radius"),
        ({"grid": {"system.radius": [0.9, 0.9]}}, "two values have the same name"),
        ({"grid": {"runs": [1], "system.snr, runs": [2]}}, "runs is set by two axes"),
        ({"grid": {"seed": [1, 2]}}, "unknown key 'grid.seed'"),
        ({"grid": {"stabilisers.direct.max_radius": [0.9]}}, "not among its methods"),
        ({"grid": {"stabilisers.lmi.max_radius": [2]}}, "'lmi.max_radius_2'.*max_radius must"),
        ({"grid": {"plugins.mine.radius": [0.9]}}, "under plugins 'mine'"),
        ({"plugins": {"mcmc_mean": {"function": "a.py:f"}}}, "name of a built-in method"),
        ({"plugins": {"mine": {"radius": 1}}}, "plugins.mine: It needs a function"),
        ({"reference": "mcmc"}, "Choose from: eb, lmi, ml_pf, mcmc_mean, mcmc_map"),
        ({"sample": {"mian": 1}}, "Did you mean 'main'"),
    ],
)
def test_mistakes_in_families_grids_and_plugins_are_named(changes, words):
    with pytest.raises(StablefitError, match=words):
        resolve(merged(BASE, changes), SCHEMA)
