import pytest

import bayes_shm as bs


@pytest.mark.parametrize(("name", "description"), bs.catalogue().items())
def test_catalogue_entries_load_and_round_trip(name, description, tmp_path):
    spec = bs.load_spec(name)
    (tmp_path / "copy.toml").write_text(spec.to_toml(), encoding="utf-8")
    assert bs.load_spec(tmp_path / "copy.toml") == spec
    assert len(description.split()) > 3


def test_the_catalogue_has_every_model():
    assert len({type(bs.load_spec(name)) for name in bs.catalogue()}) == 11


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_load(encoding, tmp_path):
    spec = bs.Baseline(
        lags={"temp °C": [6, 24]}, season=365.25, priors={"knee": bs.Prior("Uniform", lower=0, upper=0.5)}
    )
    (tmp_path / "spec.toml").write_text(spec.to_toml(), encoding=encoding, newline="\r\n")
    assert bs.load_spec(tmp_path / "spec.toml") == spec


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trend = 'linear'", "not named"),
        ("model = 'Basline'", "Did you mean 'Baseline'"),
        ("model = 'Baseline'\ntrend = 'smoth'", "Did you mean 'smooth'"),
        ("model = 'Baseline'\nknots = 2.5", "'knots' must be a whole number"),
        ("model = 'Baseline'\ncategorical = 'state'", "must be a list"),
        ("model = 'Baseline'\npriors.sigma = 3", "is not a prior"),
        ("model = 'Baseline'\npriors.sigma = {distribution = 'Normal', mu = 0, sigma = 1}", "must stay between 0 and"),
        ("model = 'Baseline'\npriors.sigma = {distribution = 'HalfNormal', sd = 1}", "takes 'sigma'"),
        ("model = ", "not valid TOML"),
    ],
)
def test_faults_name_the_file_and_the_cure(text, message, tmp_path):
    (tmp_path / "spec.toml").write_text(text)
    with pytest.raises(bs.InputError, match=f"spec.toml.*{message}"):
        bs.load_spec(tmp_path / "spec.toml")
