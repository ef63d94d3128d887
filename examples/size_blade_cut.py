"""How long is the cut in a real blade, from its natural frequencies and only three other tests?

The frequencies were measured on a Whisper 500 blade, 2.2 m long, with knife cuts along the leading edge, and are
published in table 5.1 of Skov and Ulriksen (2013), M.Sc. thesis, Aalborg University Esbjerg.
"""

import pandas as pd

import bayes_shm as bs

tests = pd.DataFrame(
    {
        "cut_mm": [0, 50, 100, 200],
        "mode_4": [74.65, 74.51, 74.29, 73.50],
        "mode_6": [206.60, 205.71, 202.70, 190.50],
        "mode_7": [292.47, 289.02, 279.91, 244.82],
        "mode_8": [390.52, 388.28, 385.38, 381.03],
        "mode_10": [482.47, 467.00, 443.42, 421.42],
    }
)
modes = list(tests.columns[1:])  # those whose shifts the authors found to exceed the scatter of repeated tests

sized = bs.analysis.cross_validate_severity(
    bs.Severity(), tests, modes, "cut_mm", bounds=(0, 300), ci_prob=0.9, draws=400, chains=2, random_seed=1
)
print("Each cut, sized from the other three (mm):")
print(sized.sel(model="severity")[["truth", "mean", "lower", "upper"]].to_pandas().drop(columns="model").round())
print(sized[["rmse", "crps", "coverage"]].to_pandas().round(2))
