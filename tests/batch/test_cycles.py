"""Cycles that span files are counted wherever the files were done."""

import numpy as np

import bayes_shm as bs


def test_a_cluster_counts_the_cycles_of_an_unbroken_record(cluster, tmp_path):
    stress = np.random.default_rng(1).normal(size=3000).cumsum()
    for hour, part in enumerate(np.split(stress, 6)):
        np.save(tmp_path / f"gauge_20240101_{hour:02}00.npy", part[:, None])
    counting, reading = (
        bs.features.FeatureSet([bs.features.Rainflow("MPa")]),
        bs.batch.Reading(sampling_rate=500 / 3600),
    )
    table = bs.batch.extract(tmp_path, counting, reading=reading, client=cluster, progressbar=False).table
    whole = bs.features.extract(stress, counting, sampling_rate=1).filter(like="cycles_").sum()
    np.testing.assert_allclose(bs.features.join_cycles(table).filter(like="cycles_").sum(), whole, atol=1e-8)
