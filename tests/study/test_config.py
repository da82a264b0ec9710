import pytest
from studies import ROOT

from stablefit import StablefitError
from stablefit_study.config.resolution import load_yaml, merged, resolve

BASE = load_yaml(ROOT / "config/config.yaml")
SCHEMA = load_yaml(ROOT / "workflow/schemas/config.schema.yaml")


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/**/*.yaml")), ids=lambda path: path.stem)
def test_every_config_that_ships_is_valid(path):
    study = resolve(merged(BASE, load_yaml(path)), SCHEMA)
    assert all(study.blocks(name) for name in study.scenarios)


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
