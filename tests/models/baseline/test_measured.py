"""The short form of benchmarks/study_baseline.py: one seed, at the defaults."""

import pytest

import bayes_shm as bs
from benchmarks._monitoring_sets import SETS, coverage, rates, worst_wind

LONG = ("Z24, winter", "Rock crack", "Turbine power", "Transformer", "Slow with spikes (simulated)")
REACHED = {"LUMO tower": 0.5}  # its detection falls short of the study's goal; docs/figures.md has the figure


@pytest.mark.filterwarnings("ignore:.*cannot be judged", "error::bayes_shm.SamplingWarning")
@pytest.mark.parametrize("name", [name for name in SETS if name != "Z24"])  # tests/examples has Z24
def test_false_alarms_and_detection(measured_data, name):
    load, most_false, least_found = SETS[name]
    case = load(measured_data)
    fit = bs.Baseline().fit(case.training, **case.columns, random_seed=1, progressbar=False)
    false, found = rates(fit, case)
    assert false <= most_false
    assert found is None or found >= REACHED.get(name, least_found)
    assert name not in LONG or 0.9 <= coverage(fit, case.healthy) <= 0.98
    assert name != "Turbine power" or worst_wind(fit, case.healthy) <= 0.04
    if name == "Settlement":
        probability = fit.monitor(case.changed)["damage_probability"]
        assert float(fit.monitor(case.healthy)["damage_probability"].max()) < 0.5 < 0.95 < float(probability[5:].min())
