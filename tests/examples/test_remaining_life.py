import runpy
from pathlib import Path


def test_the_date_from_sensor_features_covers_the_truth_and_inspections_come_before_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "remaining_life.py"))
    dates, plan = result["dates"], result["plan"]
    assert dates["lower"] < result["true_date"] < dates["upper"]
    assert result["last"] < plan.times[0] < dates["lower"]
    assert plan.failure_probability < 0.01 < plan.risk["uninspected"][-1]
    assert len(list(tmp_path.glob("remaining_life_*.png"))) == 3
