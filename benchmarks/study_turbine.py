"""How often tracking keeps apart the two close modes of a simulated yawing tower."""

import numpy as np
import pandas as pd
from _harness import Figures, measured_data

import bayes_shm as bs

PAIRS = {level: {f"{level}_north": 0, f"{level}_east": 90} for level in ("low", "middle", "top")}
SEEDS, N_TRAINING, N_TEST = (11, 12, 13), 60, 100


def tracked(records, training):
    """The test records' matches to the tracker's modes near the first pair."""
    tracker = bs.modal.Tracker.learn(training)
    near = np.abs(tracker.modes["frequency"] - 0.333) < 0.02
    return tracker.match(records).isel(record=slice(N_TRAINING, None)).sel(mode=near)


def each_direction(turned):
    """The frequencies (record, 2) of the fore-aft and the side-side track, and whether each is that way."""
    found = []
    for k in (0, 1):
        records = [bs.modal.identify(record[:, k::2]) for record in turned]
        frequency = tracked(records, records[:N_TRAINING])["frequency"]
        found.append(frequency.isel(mode=frequency.count("record").argmax("mode")))
    return np.transpose(found), True


def all_channels(matched, yaw=0.0):
    """The same from one tracker; `yaw` is the angle from the first of each pair of channels to the nacelle."""
    shapes, angle = matched["shape"].values, np.radians(np.reshape(yaw, (-1, 1, 1)))
    fore_aft = shapes[..., ::2] * np.cos(angle) + shapes[..., 1::2] * np.sin(angle)
    share = (np.abs(fore_aft) ** 2).sum(axis=-1) / (np.abs(shapes) ** 2).sum(axis=-1)
    first, second = np.nanmean(share, axis=0).argsort()[[-1, 0]]
    return matched["frequency"].values[:, [first, second]], share[:, first] > share[:, second]


def as_table(records):
    columns = ["frequency", "damping", "harmonic"]
    tables = [one[columns].to_dataframe().join(one["shape"].to_pandas().add_prefix("shape_")) for one in records]
    return pd.concat(tables, keys=range(len(records)), names=["record"]).reset_index()


def simulated():
    rows = []
    for seed in SEEDS:
        tower = bs.simulate.yawing_tower(N_TRAINING + N_TEST, random_seed=seed)
        turned, yaw = bs.features.to_nacelle_frame(tower, PAIRS, "yaw"), tower["yaw"].values
        together = [bs.modal.identify(record) for record in turned]
        fixed = [bs.modal.identify(record) for record in tower["acceleration"]]
        poles = as_table(fixed)
        poles = bs.features.to_nacelle_frame(poles, PAIRS, yaw[poles["record"]])
        ways = {
            "Signals rotated, each direction by itself": each_direction(turned),
            "Signals rotated, all channels together": all_channels(tracked(together, together[:N_TRAINING])),
            "Shapes rotated after identification": all_channels(tracked(poles, poles[poles["record"] < N_TRAINING])),
            "Not rotated": all_channels(tracked(fixed, fixed[:N_TRAINING]), yaw[N_TRAINING:]),
        }
        truth, rpm = tower["frequency"].values[N_TRAINING:, :2], tower["rpm"].values[N_TRAINING:]
        right = {
            name: (np.abs(found / truth - 1) < 0.02).all(axis=1) & ordered for name, (found, ordered) in ways.items()
        }
        rows.append(pd.DataFrame(right).assign(resonant=np.abs(3 * rpm / 60 / 0.332 - 1) < 0.1))

    results = pd.concat(rows)
    resonant = results.pop("resonant")
    figures = Figures(
        __file__,
        "A yawing tower",
        f"""Three **simulated** towers have {N_TEST} test records each. A record counts if both first modes are found
        within 2 % and rightly labelled.""",
        headlines=["Signals rotated, each", "Not rotated"],
    )
    figures.table(
        ["Records kept apart, %", "All", "Away from resonance"],
        [[name, f"{100 * kept.mean():.1f}", f"{100 * kept[~resonant].mean():.1f}"] for name, kept in results.items()],
    )
    return figures


def measured(figures):
    figures.section(
        "The two first modes of an offshore turbine",
        """One ten-minute record with no logged yaw, so the labels are inferred from the direction of greatest
        motion.""",
        page="results",
    )
    record = bs.read_recording(measured_data() / "logger_files" / "good_tdms_1.tdms")[:, 2:]
    names = record["channel"].values.reshape(3, 2)
    pairs = {f"level{k}": {x: 0, y: 90} for k, (x, y) in enumerate(names)}
    power = bs.features.cross_spectra(record[:, -2:]).sel(frequency=slice(0.33, 0.42)).sum("frequency").real
    least = np.linalg.eigh(power)[1][:, 0]
    turned = bs.features.to_nacelle_frame(record, pairs, np.degrees(np.arctan2(least[1], least[0])))
    for k, direction in enumerate(["Fore-aft", "Side-side"]):
        modes = bs.modal.identify(turned[:, k::2], max_frequency=5)
        modes = modes.sel(mode=(modes["frequency"] > 0.33) & (modes["frequency"] < 0.42))
        mode = modes.isel(mode=modes["frequency_se"].argmin("mode"))
        figures.add(direction, f"{mode.frequency:.3f} ± {mode.frequency_se:.3f} Hz, damped {mode.damping:.1%}")


if __name__ == "__main__":
    figures = simulated()
    measured(figures)
    figures.save()
