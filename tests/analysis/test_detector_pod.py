import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_shm as bs
from tests.models.contract import QUICK


class Threshold:
    """A one-sided test of a standard normal feature."""

    def score(self, data, false_alarm_rate):
        alarm = data["x"] > stats.norm.isf(false_alarm_rate)
        return xr.Dataset({"alarm": ("record", alarm), "scored": ("record", data["x"].notna())})


def records(offset=0.0):
    rng = np.random.default_rng(0)
    size = np.append(np.zeros(200), rng.uniform(0.1, 5, 400))
    return pd.DataFrame({"size": size, "x": rng.normal(size + offset)})


def test_the_curve_is_the_power_of_the_test_and_unscored_records_are_announced():
    table = records()
    table.loc[[300, 301], "x"] = np.nan
    with pytest.warns(bs.DataWarning, match="2 of 600 records could not be scored"):
        pod = bs.analysis.detector_pod(Threshold(), table, size="size", false_alarm_rate=0.05, **QUICK)
    assert len(pod.data) == 598
    sizes = np.array([0, 1, 2, 3, 4])
    np.testing.assert_allclose(pod.curve(sizes)["mean"], stats.norm.cdf(sizes - 1.645), atol=0.06)


def test_a_detector_that_breaks_its_false_alarm_rate_is_reported():
    with pytest.warns(bs.DataWarning, match="healthy records raise an alarm, against a stated 1.0%"):
        pod = bs.analysis.detector_pod(Threshold(), records(1.3), size="size", **QUICK)
    assert pod.draws("floor").mean() == pytest.approx(stats.norm.sf(2.326 - 1.3), abs=0.06)


@pytest.mark.parametrize(
    ("fit", "table", "options", "words"),
    [
        (bs.HitMissPOD(), records(), {}, "fitted detector"),
        (Threshold(), records().assign(x=np.nan), {}, "none of the records"),
        (Threshold(), records().assign(size=-1), {}, "negative size"),
        (Threshold(), records(), {"spec": bs.SignalPOD(decision=1)}, "HitMissPOD"),
        (Threshold(), records(), {"group": "alarm"}, "Rename"),
    ],
)
def test_bad_input_is_named(fit, table, options, words):
    with pytest.raises(bs.InputError, match=words):
        bs.analysis.detector_pod(fit, table, size="size", **options)
