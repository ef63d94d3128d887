"""Events and causes on measured records; the short form of benchmarks/study_monitor_measured.py."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from benchmarks._monitoring_sets import SETS

pytestmark = pytest.mark.filterwarnings("ignore::bayes_shm.SamplingWarning", "error:.*training row.* hold")


def fitted(name, folder):
    case = SETS[name][0](folder)
    return case, bs.Baseline().fit(case.training, **case.columns, chains=2, draws=200, random_seed=1, progressbar=False)


def test_an_offset_on_a_load_cell_is_its_own_and_a_lowering_is_the_structures(measured_data):
    case, fit = fitted("Settlement", measured_data)
    sensors, rows = {name: [name] for name in case.columns["features"]}, case.healthy
    for name, size, first in [("frc1", 15, 40), ("frc2", -15, 100), ("frc1", -40, 140), ("frc2", 40, 80)]:
        faulty = rows.assign(**{name: rows[name] + size * (np.arange(len(rows)) >= first)})
        (event,) = fit.events(fit.monitor(faulty, sensors=sensors)).itertuples()
        assert (event.cause, event.cause_probability >= 0.5) == (f"sensor {name}", True)
    events = fit.events(fit.monitor(pd.concat([rows, case.changed]), sensors=sensors))
    assert events["cause"].tolist() == ["the structure"] * 3
    assert set(events["sizes"][0]) == set(sensors)


def test_a_damage_state_that_has_ended_is_the_headline(measured_data):
    case, fit = fitted("LUMO tower", measured_data)
    rows = pd.concat([case.healthy, case.changed])
    assert bs.report.verdict(fit, rows[rows["time"] < "2021-05-27"]).headline.startswith(
        "A shift lasted from 2021-05-0"
    )
