"""Which classical detector best finds damage in the simulated three-storey frame, and how does the baseline compare?"""

import bayes_shm as bs

classical = bs.analysis.classical

# States 1-3 are healthy, with a mass in different places; 4 and 8 have a soft column and 11 a rattling bumper.
records = bs.simulate.three_storey_frame(40, states=[1, 2, 3, 4, 8, 11], n_samples=2048, random_seed=1)
trains = ~records["damaged"] & (records["record"] % 40 < 30)
healthy, test = records.isel(record=trains), records.isel(record=~trains)

feature_set = bs.features.FeatureSet(
    [bs.features.VARResidues(order=16), bs.features.Statistics(["skewness"], channels=["floor3"])]
)
groupings = {"one cluster": classical.OneCluster(), "by mass": classical.Labels("mass_position")}
exact = bs.Baseline(trend="none", tails="normal", scatter="constant", serial=False)  # nothing to compile
ranking = classical.sweep(
    healthy,
    test,
    damaged="damaged",
    groupings=groupings,
    feature_set=feature_set,
    baseline=exact,
    conditions=[],
    random_seed=1,
)
print(ranking.round(3).to_string())

scores = classical.Detector(groupings["by mass"], feature_set=feature_set).fit(healthy).score(test)
votes = classical.vote(scores)["votes"].groupby(test["state"]).mean()
print("Mean votes out of 3, by state:", votes.to_series().round(1).to_dict())
bs.plots.normalised_chart(scores, "var_r2").figure.savefig("classical_frame.png")
