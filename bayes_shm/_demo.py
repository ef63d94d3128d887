"""The whole job on a simulated blade: raw vibration, features, a baseline, alarms and a figure."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm.features import peak_frequencies
from bayes_shm.models._loading import load_spec
from bayes_shm.plots import control_chart, damage_probability
from bayes_shm.plots._common import ALARM, MAIN, MUTED
from bayes_shm.simulate import blade_seasons

_BANDS = {"f1": (1.2, 2.4), "f2": (9.0, 13.0), "f3": (27.0, 35.0)}
_TRAINING_RECORDS = 400
_ALARMS_SHOWN = 10


def run_demo(output: Path) -> None:
    """Print what the baseline finds, and write `demo.png` and the fit, `blade.nc`, into a folder."""
    output.mkdir(parents=True, exist_ok=True)
    print("Simulating two years of daily vibration records of a blade that cracks late in the second...")
    records = blade_seasons(random_seed=1)
    table = peak_frequencies(records["acceleration"], _BANDS).to_pandas()
    table = table.join(records[["temperature", "cracked"]].to_dataframe())
    table["frost"] = np.maximum(-table["temperature"], 0)
    healthy, new = table.iloc[:_TRAINING_RECORDS], table.iloc[_TRAINING_RECORDS:]

    print(f"Fitting three natural frequencies to temperature and frost on the first {len(healthy)} records...")
    spec = load_spec("baseline-linear-exact")  # exact draws, so a first run waits for no compiler
    fit = spec.fit(healthy, features=list(_BANDS), conditions=["temperature", "frost"], random_seed=1)
    scores, evidence = fit.score(new, false_alarm_rate=0.01), fit.monitor(new)
    _print_findings(new, scores, evidence)

    figure, saved = output / "demo.png", output / "blade.nc"
    verb = "Replaced" if figure.exists() or saved.exists() else "Wrote"
    _draw(table, scores, evidence, figure)
    fit.save(saved)
    print(f"{verb} {figure} and {saved}.")


def _print_findings(new: pd.DataFrame, scores: xr.Dataset, evidence: xr.Dataset) -> None:
    alarm, cracked = scores["alarm"].to_numpy(), new["cracked"].to_numpy()
    alarms = scores[["damage_index", "p_value"]].to_dataframe()[alarm]
    alarms = alarms.assign(mostly=scores["share"].idxmax("feature").to_numpy()[alarm], truly_cracked=cracked[alarm])
    print(f"\n{len(alarms)} alarms in {len(new)} new records, at a nominal 1 % of false alarms. The first are:")
    print(alarms.head(_ALARMS_SHOWN).to_string(float_format="{:.3g}".format, index_names=False))
    print(f"\nFalse alarms: {alarm[~cracked].sum()} of {(~cracked).sum()} healthy records.")
    print(f"Detected: {alarm[cracked].sum()} of {cracked.sum()} cracked records.")
    sure = new.index[evidence["damage_probability"].to_numpy() > 0.95]
    passed = f"passed 95 % on {sure[0]:%Y-%m-%d}" if len(sure) else "never passed 95 %"
    print(f"The crack opened on {new.index[cracked][0]:%Y-%m-%d}; the probability of a lasting change {passed}.")


def _draw(table: pd.DataFrame, scores: xr.Dataset, evidence: xr.Dataset, path: Path) -> None:
    figure, axes = plt.subplots(3, figsize=(9, 7), sharex=True, layout="constrained", height_ratios=(2, 2, 1))
    trained = np.arange(len(table)) < _TRAINING_RECORDS
    kinds = (
        ("training", trained, MUTED),
        ("healthy", ~trained & ~table["cracked"], MAIN),
        ("cracked", table["cracked"], ALARM),
    )
    for label, rows, colour in kinds:
        axes[0].plot(table["f2"][rows], ".", ms=3, color=colour, label=label)
    axes[0].set(
        ylabel="second frequency (Hz)", title="A simulated blade: the seasons hide a crack, and the baseline finds it"
    )
    axes[0].legend(fontsize="small", ncols=3)
    control_chart(scores, ax=axes[1]).set_xlabel("")
    damage_probability(evidence, ax=axes[2])
    figure.savefig(path, dpi=100)
    plt.close(figure)
