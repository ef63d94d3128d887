import numpy as np
import pytest

import bayes_shm as bs
from tests.models.contract import QUICK

FEATURES = ["f1", "f2"]
TABLE = bs.simulate.monitoring_table(120, n_features=2, response="linear", years=4, random_seed=1)


def exact(name, table=TABLE, features=FEATURES, **columns):
    return bs.load_spec(f"baseline-{name}").fit(table, features, ["temp"], draws=100, random_seed=1, **columns)


def test_leave_one_out_agrees_with_held_out_blocks_on_independent_records():
    fits = {"none": exact("mahalanobis"), "linear": exact("linear-exact", time="time")}
    by_record, by_time = bs.compare(fits), bs.compare(fits, by="time", progressbar=False)
    assert list(by_record.index) == list(by_time.index) == ["linear", "none"]
    assert by_time.loc["linear", "elpd"] == pytest.approx(by_record.loc["linear", "elpd"], abs=5)
    assert by_record.loc["linear", "p"] == pytest.approx(7, abs=2)  # four coefficients and three covariances


def test_weights_survive_densities_that_would_overflow():
    tiny = TABLE.assign(
        f1=TABLE["f1"] * 1e-150,
        f2=TABLE["f2"] * 1e-150,
        f3=TABLE["temp"].sample(frac=1, random_state=0).to_numpy() * 1e-100,
    )
    fits = {name: exact(name, tiny, [*FEATURES, "f3"]) for name in ("mahalanobis", "linear-exact")}
    assert bs.compare(fits).loc["linear-exact", "weight"] > 0.9


def test_held_out_groups_are_predicted_from_the_population():
    table = TABLE.assign(unit=np.resize(list("abcd"), 120), f1=TABLE["f1"] + np.resize([0, 0.05, -0.04, 0.02], 120))
    grouped = bs.load_spec("baseline-linear-exact").fit(table, FEATURES, ["temp"], group="unit", **QUICK)
    fits = {"grouped": grouped, "pooled": exact("linear-exact", table)}
    by_record, by_group = (bs.compare(fits, by=by, progressbar=False)["elpd"] for by in ("record", "group"))
    assert by_record["grouped"] > by_record["pooled"] + 150
    assert by_group["grouped"] < by_record["grouped"] - 150  # a new unit's level is unknown


def test_fits_that_cannot_be_compared_are_refused():
    fit = exact("linear-exact")
    with pytest.raises(bs.InputError, match="different rows"):
        bs.compare({"a": fit, "b": exact("linear-exact", TABLE[1:])})
    with pytest.raises(bs.InputError, match="different observations"):
        bs.compare({"a": fit, "b": exact("linear-exact", features=["f1"])})
    with pytest.raises(bs.InputError, match="two or more"):
        bs.compare({"a": fit})
    with pytest.raises(bs.InputError, match="group="):
        bs.compare({"a": fit, "b": fit}, by="group")
