"""Häckell's comparison of detectors on the three-storey frame, repeated on our simulation of it."""

import numpy as np
from _harness import Figures

import bayes_shm as bs

features, classical = bs.features, bs.analysis.classical

# His AUCs on the measured frame (tables 3.7 and A.1): one cluster and three, with percentile and then Gaussian limits.
PUBLISHED = {
    "var_r2": None,
    "var_box_m": None,
    "averaged_var_r2": (0.733, 1, 0.696, 1),
    "averaged_var_box_m": (0.879, 0.999, 0.893, 1),
    "subspace_gamma": None,
    "averaged_subspace_gamma": (0.798, 0.988, 0.774, 0.991),
    "six_subspace_gamma": None,
    "wide_subspace_epsilon": (0.764, 0.946, 0.681, 0.948),
    "hybrid": None,
    "cross_energy9_floor1": (0.710, 0.939, 0.659, 0.941),
    "cross_energy9_floor2": (0.740, 0.945, 0.646, 0.943),
    "std_floor2": (0.712, 0.760, 0.706, 0.772),
    "skewness_floor2": (0.862, 0.824, 0.865, 0.828),
    "kurtosis_floor3": (0.701, 0.672, 0.710, 0.694),
}
HIS_SETTINGS = features.FeatureSet(
    [
        features.HybridResidues(features.VARResidues(16), features.SubspaceResidues(4, 12, 4, n_blocks=327)),
        features.VARResidues(16, "averaged", prefix="averaged_"),
        features.SubspaceResidues(4, 12, 4, n_blocks=327, reference="averaged", prefix="averaged_"),
        features.SubspaceResidues(4, 6, 4, prefix="six_"),
        features.SubspaceResidues(16, 12, 4, prefix="wide_"),
        features.AccumulatedEnergy(),
        features.Statistics(["std", "skewness", "kurtosis"]),
    ]
)
GROUPINGS = {"one": classical.OneCluster(), "three": classical.Labels("mass_position")}

figures = Figures(
    __file__,
    "Classical detectors on the simulated three-storey frame",
    """AUC on 850 **simulated** records with the settings of Häckell (2015), and in brackets his on the measured frame,
    so only the pattern is comparable. `averaged_` features average the references as he does.""",
    headlines=["`averaged_(var_r2|subspace_gamma)`"],
)
records = bs.simulate.three_storey_frame(random_seed=2015)
trains = ~records["damaged"].to_numpy() & (np.arange(850) % 50 < 40)
healthy, test = records.isel(record=trains), records.isel(record=~trains)
ranking = classical.sweep(
    healthy,
    test,
    damaged="damaged",
    groupings=GROUPINGS,
    features=list(PUBLISHED),
    feature_set=HIS_SETTINGS,
    baseline=False,
)
auc = ranking.set_index(["feature", "test", "grouping"])["auc"]
cells = [(kind, grouping) for kind in ("percentile", "gaussian") for grouping in GROUPINGS]
figures.table(
    ["Feature", *(f"{grouping} cluster{'s' * (grouping != 'one')}, {kind}" for kind, grouping in cells)],
    [
        [
            f"`{name}`",
            *(f"{auc[name, *cell]:.3f}" + (f" ({his[k]:.3f})" if his else "") for k, cell in enumerate(cells)),
        ]
        for name, his in PUBLISHED.items()
    ],
)

pooled = features.FeatureSet([features.VARResidues(16)])
both = classical.sweep(healthy, test, damaged="damaged", groupings=GROUPINGS, feature_set=pooled, random_seed=1)
figures.table(
    ["Pooled VAR residues, at a nominal 1 %", "Grouping", "Test", "AUC", "False alarms of 30", "Detection, %"],
    [
        [
            row.feature,
            row.grouping,
            row.test,
            f"{row.auc:.3f}",
            round(30 * row.false_alarms),
            f"{100 * row.detection:.1f}",
        ]
        for row in both[both["test"] != "percentile"].itertuples()
    ],
)
figures.save()
