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
        ({"records": {"a": {"path": "a.csv"}}}, "either outputs or channels"),
    ],
)
def test_mistakes_are_named(changes, words):
    with pytest.raises(StablefitError, match=words):
        resolve(merged(BASE, changes), SCHEMA)
