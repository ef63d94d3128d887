"""From three weeks of untracked poles of a tower to a baseline and its false alarms."""

import pandas as pd
import xarray as xr
from _harness import Figures, measured_data

import bayes_shm as bs

folder = measured_data() / "tower"
figures = Figures(
    __file__,
    "Tracking the modes of a 190 m tower",
    """The default tracker and baseline learn from 14 days of hourly poles. No damage was reported.""",
    page="results",
    headlines=["Alarms in the third week.*four modes"],
)
raw = xr.load_dataset(folder / "modal_accel.nc").rename(modes="mode", channels="channel")
poles = xr.Dataset(
    {
        "frequency": raw["frequencies"],
        "frequency_se": raw["std_frequencies"],
        "damping": raw["damping"] / 100,
        "shape": raw["modeshapes"],
    }
)
split = poles.indexes["time"][0] + pd.Timedelta(days=14)
tracker = bs.modal.Tracker.learn(poles.sel(time=poles.indexes["time"] < split))
table, modes = tracker.track(poles), tracker.modes
later = table.index >= split
figures.table(
    ["Mode", "Frequency (Hz)", "Found in training", "Found later"],
    [
        [name, f"{mode.frequency:.4f}", f"{mode.presence:.0%}", f"{table.loc[later, name].notna().mean():.0%}"]
        for name, mode in modes[["frequency", "presence"]].to_dataframe().iterrows()
    ],
)
paired = []
for centre in (0.353, 0.623):
    pair = modes.sel(mode=abs(modes.frequency / centre - 1) < 0.03)
    names = list(pair.indexes["mode"])
    paired += names
    figures.add(f"Modes tracked near {centre} Hz", len(names))
    both = table[names].dropna()
    figures.add(
        "Their MAC; hours with both, and the share of those in the usual order",
        f"{bs.modal.mac(pair['shape'])[0, 1]:.2f}; {len(both)}, {(both.iloc[:, 0] < both.iloc[:, 1]).mean():.0%}",
    )
stated = table[[f"{name}_se" for name in paired]].median().to_numpy() / table[paired].std().to_numpy()
figures.add(
    "The authors' median standard deviation over the scatter between hours", ", ".join(f"{r:.1f}" for r in stated)
)

table["temperature"] = xr.load_dataset(folder / "stats_temp.nc")["mean"].mean("channels").to_series()
table["wind"] = xr.load_dataset(folder / "stats_wind.nc")["mean"].sel(channels="Wg").to_series()
conditions = ["temperature", "wind"]
for label, features in [("the four modes", paired), ("all modes", list(modes.indexes["mode"]))]:
    usable = table.dropna(subset=conditions).dropna(subset=features, how="all")
    training, test = usable[usable.index < split], usable[usable.index >= split]
    fit = bs.Baseline().fit(training, features=features, conditions=conditions, random_seed=1, progressbar=False)
    scores = fit.score(test, false_alarm_rate=0.01)
    rate = float(scores["alarm"].mean())
    figures.add(
        f"Alarms in the third week at a nominal 1 %, {label}",
        f"{rate:.1%} of {len(test)} hours ({float(scores['extrapolated'].mean()):.0%} extrapolated)",
    )
    lowered = [test.assign(**{name: factor * test[name] for name in features}) for factor in (0.99, 0.98, 0.97)]
    rates = ", ".join(f"{float(fit.score(part)['alarm'].mean()):.0%}" for part in lowered)
    figures.add("Alarms in the same hours with every frequency lowered by 1, 2 and 3 %", rates)
figures.save()
