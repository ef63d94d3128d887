"""Has the Z24 bridge changed, allowing for temperature? Measured data; docs/case-studies.md says where to get it."""

import os
from pathlib import Path

import matplotlib.pyplot as plt

import bayes_shm as bs

path = Path(os.environ["BAYES_SHM_DATA"]) / "z24" / "Z24Full2.mat"
features = ["f1", "f2", "f3", "f4"]
table = bs.read_table(path, variables=["data", "temp"]).rename(columns=lambda name: name.replace("data_", "f"))
table.index += 1  # rows 1-3462 are healthy; the first damage was in place by row 3475

fit = bs.Baseline().fit(table.loc[:3116], features=features, conditions=["temp"], random_seed=1)
print(fit.diagnostics)

new = table.loc[3117:]
scores, evidence = fit.score(new, false_alarm_rate=0.01), fit.monitor(new)
false_alarms = float(scores["alarm"].loc[:3462].mean())
detection = float(scores["alarm"].loc[3475:].mean())
first_sure = int((evidence["damage_probability"] > 0.95).idxmax())
print(f"False alarms {false_alarms:.1%}, detection {detection:.1%}; 95 % sure of a change at row {first_sure}.")

figure, axes = plt.subplot_mosaic("AAB;CCD", figsize=(12, 6), layout="constrained", height_ratios=(2, 1))
bs.plots.control_chart(scores, ax=axes["A"]).set_title("Z24 bridge: records that the baseline has not seen")
bs.plots.condition_bands(fit, "f2", "temp", data=new, ax=axes["B"]).set(xlabel="temperature (°C)", ylabel="f2 (Hz)")
bs.plots.damage_probability(evidence, ax=axes["C"])
bs.plots.feature_shares(scores, ax=axes["D"])
for name in "AC":
    axes[name].axvspan(3475, table.index[-1], color="0.92", zorder=0)
figure.savefig("z24_bridge.png", dpi=90)
