import pickle
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from synthetic_models import random_model

import stablefit
from stablefit import DataError, StablefitError
from stablefit.models.storage.files import checksum


@pytest.fixture
def stored(tmp_path):
    random_model(0, members=2).save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


def reloaded(model, path):
    model.save(path)
    return stablefit.load(path)


def rewrite(path, change, seal=False):
    dataset = xr.load_dataset(path)
    change(dataset)
    if seal:
        dataset.attrs["checksum"] = checksum(dataset)
    dataset.to_netcdf(path)


@pytest.mark.parametrize("method", ["auto", "eb"])
@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (2, 3), (2, 0)])
def test_a_fitted_model_comes_back_whole(tmp_path, method, outputs, inputs):
    rng = np.random.default_rng(0)
    y, u = rng.standard_normal((120, outputs)).squeeze(), rng.standard_normal((120, inputs))
    model = stablefit.fit(y, u if inputs else None, method=method, order=3, delay=0, dt=0.1)
    loaded = reloaded(model, tmp_path / "modèle 1.nc")
    np.testing.assert_equal(asdict(loaded.summary), asdict(model.summary))
    np.testing.assert_equal(asdict(loaded.ensemble), asdict(model.ensemble))
    assert loaded.stability_probability == model.stability_probability
    xr.testing.assert_allclose(loaded.impulse_response(9, 0.9), model.impulse_response(9, 0.9))
    has_draws = "draw" in xr.load_dataset(tmp_path / "modèle 1.nc").dims
    assert has_draws == (model.uncertainty.draws is not model.ensemble)
    assert pickle.loads(pickle.dumps(loaded)).order == 3


@pytest.mark.parametrize("inputs", [0, 2])
def test_a_reduced_model_comes_back_whole(tmp_path, inputs):
    reduced = random_model(0, 2, inputs, members=3).reduce(4)
    np.testing.assert_equal(asdict(reloaded(reduced, tmp_path / "small.nc")), asdict(reduced))


@given(names=st.lists(st.text(st.characters(), max_size=6), min_size=3, max_size=3).map(tuple))
def test_any_text_comes_back(tmp_path_factory, names):
    changes = {"output_names": names[:2], "input_names": names[2:], "warnings": names}
    model = random_model(0, 2, 1, diagnostics={names[0]: np.nan}, **changes)
    loaded = reloaded(model, tmp_path_factory.getbasetemp() / "text.nc")
    assert loaded.output_names + loaded.input_names == loaded.warnings == names
    assert np.isnan(loaded.diagnostics[names[0]])


def test_other_programs_find_names_and_descriptions(tmp_path):
    random_model(0, 2, 1, output_names=("温度", "p")).save(tmp_path / "model.nc")
    dataset = xr.load_dataset(tmp_path / "model.nc", engine="netcdf4")
    assert dataset.g.sel(output="温度", input="u1").dims == ("member", "lag")
    assert all(variable.attrs["long_name"] for variable in dataset.data_vars.values())


def test_a_file_that_another_library_wrote_out_again_still_opens(stored):
    before = stablefit.load(stored)
    rewrite(stored, lambda dataset: None)
    np.testing.assert_array_equal(stablefit.load(stored).ensemble.f, before.ensemble.f)


def test_a_truncated_file_is_refused(stored):
    whole = stored.read_bytes()
    for length in [*range(0, len(whole), 97), len(whole) - 8]:
        stored.write_bytes(whole[:length])
        with pytest.raises(DataError, match=r"model\.nc.*damaged"):
            stablefit.load(stored)


def test_a_changed_byte_is_refused_or_changes_nothing(stored):
    whole, original, refused = stored.read_bytes(), stablefit.load(stored), 0
    places = range(0, len(whole), 11)
    for place in places:
        stored.write_bytes(whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :])
        try:
            loaded = stablefit.load(stored)
        except DataError:
            refused += 1
        else:
            np.testing.assert_equal(asdict(loaded.ensemble), asdict(original.ensemble))
            np.testing.assert_equal(asdict(loaded.summary), asdict(original.summary))
    assert refused > len(places) / 2


def test_a_newer_format_is_refused(stored):
    rewrite(stored, lambda dataset: dataset.attrs.update(format_version=5))
    with pytest.raises(DataError, match=r"format 5, newer.*Upgrade"):
        stablefit.load(stored)


@pytest.mark.parametrize(("factor", "reason"), [(9, "should be stable"), (np.nan, "not finite")])
def test_a_valid_checksum_does_not_vouch_for_the_model(stored, factor, reason):
    rewrite(stored, lambda dataset: dataset.update({"f": dataset.f * factor}), seal=True)
    with pytest.raises(DataError, match=reason):
        stablefit.load(stored)


def test_only_eb_may_be_unstable(tmp_path):
    model = random_model(0, radius=1.1, method="eb")
    assert reloaded(model, tmp_path / "eb.nc").spectral_radius == pytest.approx(1.1)
    with pytest.raises(DataError, match="should be stable"):
        reloaded(replace(random_model(0).reduce(1), A=np.eye(1)), tmp_path / "small.nc")


def test_what_is_no_model_is_named_as_such(tmp_path):
    xr.Dataset({"y": ("time", [1.0, 2.0])}).to_netcdf(tmp_path / "record.nc")
    (tmp_path / "model.pickle").write_bytes(pickle.dumps([1, 2]))
    for name in ("record.nc", "model.pickle"):
        with pytest.raises(DataError, match="no stablefit model"):
            stablefit.load(tmp_path / name)
    for path in (tmp_path / "absent.nc", tmp_path):
        with pytest.raises(DataError, match="Cannot read"):
            stablefit.load(path)


def test_a_failed_save_keeps_the_old_file(stored, monkeypatch):
    def fill_the_disk(path, data):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    before = stored.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(StablefitError, match="No space left"):
        random_model(1).save(stored)
    assert stored.read_bytes() == before
    assert list(stored.parent.iterdir()) == [stored]
