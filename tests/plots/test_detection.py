from pathlib import Path

import numpy as np
import pytest

import bayes_shm as bs
from bayes_shm.plots import _detection

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"


@pytest.fixture(scope="module")
def signal_fit():
    return bs.load(FIXTURES / "pod_signal.nc")


def lines(ax):
    ax.figure.canvas.draw()
    return {line.get_label(): line for line in ax.lines}


def test_the_pod_curve_passes_through_its_marks_and_shows_each_group():
    fit = bs.load(FIXTURES / "pod_hit_miss.nc")
    drawn, summary = lines(bs.plots.pod_curve(fit, each_group=True)), fit.summary()
    assert np.interp(summary["a90"], *drawn["Median"].get_data()) == pytest.approx(0.9, abs=0.01)
    assert drawn[f"a90/95 = {summary['a90_95']:.4g}"].get_xdata()[0] == summary["a90_95"]
    assert set(fit.groups["specimen"]) <= set(drawn)


def test_the_response_marks_censored_readings(signal_fit):
    ax = bs.plots.signal_response(signal_fit)
    assert len(lines(ax)["At the floor"].get_xdata()) == (signal_fit.data["signal"] <= 0.3).sum()
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_ylabel()) == ("log", "log", "signal")


def test_fewer_false_calls_cost_a_larger_a90(signal_fit):
    tradeoff = signal_fit.false_calls(np.random.default_rng(0).normal(0.7, 0.1, 50))
    rate, a90 = lines(bs.plots.false_call_tradeoff(tradeoff))["a90"].get_data()
    assert (np.diff(rate) < 0).all()
    assert (np.diff(a90) > 0).all()


def test_roc_curves_overlay_and_keep_their_labels_as_text():
    ax = bs.plots.roc_curve(bs.analysis.roc([0, 2], [1, 3]), label="$x^$")
    drawn = lines(bs.plots.roc_curve(bs.analysis.roc([0, 1], [2, 3]), ax=ax))
    (first,) = (line for label, line in drawn.items() if "AUC 0.750" in label)
    assert np.trapezoid(first.get_ydata(), first.get_xdata()) == 0.75
    assert len(ax.get_legend().get_texts()) == 2


def test_the_delay_curve_ends_at_the_share_detected():
    with pytest.warns(bs.DataWarning):
        delays = bs.analysis.detection_delay([[0, 1, 0], [0, 0, 1], [0, 0, 0], [1, 1, 1]], 1)
    assert lines(_detection.delay_curve(delays))["mean at least 1"].get_xydata()[-1] == pytest.approx([1, 2 / 3])


@pytest.mark.parametrize("plot", ["pod_curve", "signal_response", "false_call_tradeoff", "roc_curve", "delay_curve"])
def test_a_wrong_argument_is_named(plot):
    with pytest.raises(bs.InputError, match=plot):
        getattr(_detection, plot)([1, 2])
