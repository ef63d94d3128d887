import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_shm as bs

FEATURES = ["f1", "f2", "f3"]
TABLE = bs.simulate.monitoring_table(400, response="linear", years=2, random_seed=3)


@pytest.mark.parametrize("time", ["time", None])
def test_an_updated_fit_is_the_fit_of_all_the_rows(exact, time, tmp_path):
    exact.fit(TABLE[:200], FEATURES, ["temp"], time=time, random_seed=1).save(tmp_path / "fit.nc")
    fit, whole = bs.load(tmp_path / "fit.nc"), exact.fit(TABLE, FEATURES, ["temp"], time=time, random_seed=1)
    xr.testing.assert_allclose(fit.update(TABLE[200:]).predict(TABLE), whole.predict(TABLE))
    with pytest.warns(bs.DataWarning, match="Left out 50 of the 250 further rows"):
        assert fit.update(TABLE[150:], draws=20).data.equals(whole.data)
    with pytest.raises(bs.InputError, match="already has all these 200 rows"):
        fit.update(TABLE[:200])
    assert len(fit.data) == 200


def test_further_rows_may_have_clashing_labels_and_another_zone(exact):
    zoned = TABLE.assign(time=TABLE["time"].dt.tz_localize("UTC"))
    fit = exact.fit(zoned[:200], FEATURES, ["temp"], time="time", random_seed=1)
    further = zoned[200:].reset_index(drop=True)
    updated = fit.update(further.assign(time=further["time"].dt.tz_convert("Asia/Tokyo")))
    pd.testing.assert_frame_equal(updated.data, zoned[list(updated.data)])
    with pytest.raises(bs.InputError, match="holds dates, but held dates with a time zone"):
        fit.update(TABLE[200:])
    with pytest.raises(bs.InputError, match="f2"):
        fit.update(zoned[200:].drop(columns="f2"))


def test_a_repair_with_a_new_level_becomes_an_intervention(exact):
    table, repair = TABLE.assign(f1=TABLE["f1"] + 0.05 * (TABLE.index >= 250)), TABLE["time"][250]
    fit = exact.fit(table[:200], FEATURES, ["temp"], time="time", random_seed=1).update(table[200:300], [repair])
    fit = fit.update(table[300:350], [repair])
    assert len(fit.columns["interventions"]) == 1
    assert np.abs(fit.score(table[350:])["residual"][:, 0].mean()) < 0.003
