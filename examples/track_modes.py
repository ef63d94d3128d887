"""Which modes does this structure have, and did one of them move? All records are simulated."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayes_shm as bs

# A close pair and a third mode drift with temperature. From the 25th record on, the third is 8 % lower.
times = pd.date_range("2025-03-01", periods=30, freq="3h")
temperature = 10 + 8 * np.sin(np.arange(30) * np.pi / 4)
truth = np.outer(1 - 0.001 * (temperature - 10), [2.0, 2.04, 5.5])
truth[24:, 2] *= 0.92
shapes = [[0.4, 1.0, 0.1, 0.2], [-0.1, -0.2, 0.4, 1.0], [1.0, -0.6, 0.8, -0.5]]
records = {
    time: bs.simulate.modal_response(frequencies, 0.01, shapes, sampling_rate=40, n_samples=12_000, random_seed=seed)
    for seed, (time, frequencies) in enumerate(zip(times, truth, strict=True))
}

identified = {time: bs.modal.identify(record, max_frequency=8) for time, record in records.items()}
first = identified[times[0]]
print(first[["frequency", "frequency_se", "damping", "damping_se"]].to_dataframe().round(4))

tracker = bs.modal.Tracker.learn({time: identified[time] for time in times[:20]})
table = tracker.track(identified)  # with a column for temperature, this is what bs.Baseline().fit takes
status = tracker.match(identified)["status"].to_series()
jumps = list(status.index[status == "jumped"])
for time, mode in jumps:
    print(f"{mode} jumped to {table.loc[time, mode]:.2f} Hz at {time}")

figure, axes = plt.subplots(2, 2, figsize=(13, 8), layout="constrained")
bs.plots.stabilisation(first, records[times[0]], ax=axes[0, 0])
bs.plots.mode_shapes(first, ax=axes[0, 1])
bs.plots.tracked_frequencies(table, ax=axes[1, 0])
bs.plots.mac_matrix(tracker.modes, identified[times[-1]], ax=axes[1, 1])
figure.savefig("track_modes.png")
