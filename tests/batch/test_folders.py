"""What an archive makes of its files' names, of files it cannot use, and of short gaps."""

import numpy as np
import pandas as pd
import pytest

import bayes_shm as bs
from tests.io import writers

pytestmark = pytest.mark.filterwarnings("error")

HERE = {"workers": 1, "progressbar": False}
NOISE = np.random.default_rng(1).normal(size=(6000, 2)).round(4)


@pytest.fixture
def start_of(tmp_path_factory):
    def start_of(name, below="", name_format=None, **options):
        folder = tmp_path_factory.mktemp("names")
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("time,x\n0,0.1\n0.01,0.2\n")
        [recording] = bs.batch.recordings(folder / below, reading=bs.batch.Reading(**options), name_format=name_format)
        return recording.attrs.get("start_time", "").replace("T", " ").removesuffix(":00")

    return start_of


NAMES = {
    "deck 2024-05-01 03-15-00 PM.csv": "2024-05-01 15:15",
    "deck 2024-05-01 at 12.15.00 am.csv": "2024-05-01 00:15",
    "deck_2024-5-1_3pm.csv": "2024-05-01 15:00",
    "deck_2024-05-01_9-30-00.csv": "2024-05-01 09:30",
    "deck_20240501_123000123.csv": "2024-05-01 12:30",
    "20240501123005.csv": "2024-05-01 12:30:05",
    "2024_05_01_12_30_05_250.csv": "2024-05-01 12:30:05",
    "deck_20240501_12.csv": "2024-05-01 12:00",
    "deck_2024-05-01_10-30-00_to_2024-05-01_11-30-00.csv": "2024-05-01 10:30",
    "20240501_1030-1130.csv": "2024-05-01 10:30",
    "20240501_20240502.csv": "2024-05-01 00:00",
    "deck_2024-05-01_10-30-00_SN20110312.csv": "2024-05-01 10:30",
    "SN20110312_2024-05-01.csv": "2024-05-01 00:00",
    "20110312_deck_20240501_1030.csv": "2024-05-01 10:30",
    "2024-05-01_1000Hz.csv": "2024-05-01 00:00",
    "2024-05-01_10min.csv": "2024-05-01 00:00",
    "2024-05-01_deck_10-31-07.csv": "2024-05-01 10:31:07",
    "2024-05-01/deck_1030.csv": "2024-05-01 10:30",
    "2024/05/01/deck/SN1200_10h31.csv": "2024-05-01 10:31",
    "2024/05/01/10/30.csv": "2024-05-01 10:30",
    "2023-01-01/deck_20240501_1030.csv": "2024-05-01 10:30",
    "deck_21.05.2024_1030.csv": "2024-05-21 10:30",
    "deck_21May2024_1030.csv": "2024-05-21 10:30",
    "20240501T103000+0200.csv": "2024-05-01 08:30",
    "20240501T103000-0500.csv": "2024-05-01 15:30",
}


@pytest.mark.parametrize("name", NAMES)
def test_starts_in_names(start_of, name):
    assert start_of(name) == NAMES[name]


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("2024-05-01/deck_0007.csv", "2024-05-01 00:07"),
        ("20110312_deck_20240501.csv", "2024-05-01 00:00"),
        ("deck_20240501_2575.csv", "2024-05-01 00:00"),
        ("deck_240501_1030.csv", ""),
        ("deck_01-05-2024_1030.csv", ""),
    ],
)
def test_a_doubtful_name_draws_a_warning(start_of, name, start):
    with pytest.warns(bs.DataWarning, match="name_format"):
        assert start_of(name) == start


def test_options_and_folders_that_settle_a_name(start_of):
    expected = "2024-05-01 10:30"
    assert start_of("deck_01-05-2024_1030.csv", dayfirst=True) == expected
    assert start_of("20240501_1030Z.csv", timezone="Asia/Tokyo") == expected
    assert start_of("2024-05-01/deck_1030.csv", below="2024-05-01") == expected
    assert start_of("2024-05-01/deck.csv", below="2024-05-01") == ""
    assert start_of("2024-01-01/0105_1030.csv", name_format="%d%m_%H%M") == expected
    with pytest.warns(bs.DataWarning, match="does not fit"), pytest.raises(ValueError, match="unpack"):
        start_of("b.csv", name_format="a%Y")
    assert start_of("010524/a1030.csv", name_format="%d%m%y/a%H%M") == expected
    assert start_of("2024-05-01/a1030.csv.txt", name_format="a%H%M") == expected
    with pytest.warns(bs.DataWarning, match="gives no year"), pytest.raises(ValueError, match="unpack"):
        start_of("a1030.csv", name_format="a%H%M")


def test_a_cache_notices_that_a_dated_folder_was_renamed(tmp_path):
    (folder := tmp_path / "2024-05-01").mkdir()
    np.savez(folder / "deck_1030.npz", acc=NOISE, fs=100)
    bs.batch.extract(folder, cache=tmp_path / "cache", **HERE)
    renamed = folder.rename(tmp_path / "2024-05-02")
    assert bs.batch.extract(renamed, cache=tmp_path / "cache", **HERE).table.time[0].day == 2


def test_every_format_is_taken_and_every_other_file_is_listed(tmp_path):
    (tmp_path / "a.lvm").write_text(writers.lvm([(0, NOISE[:600, :1])]), newline="")
    (tmp_path / "b.AT2").write_text(writers.peer(NOISE[:600, 0]))
    (tmp_path / "XX.DAM..HNZ.D.2024.142").write_bytes(writers.miniseed(("HNZ", 0, 100 * NOISE[:600, 0], 100)))
    for name in ("notes.docx", "c.bin", "d.tdms_index"):
        (tmp_path / name).write_text("something else")
    with pytest.warns(bs.DataWarning, match="2 file.* passed over: 'c.bin', 'notes.docx'"):
        assert len(list(bs.batch.recordings(tmp_path))) == 3
    for _ in range(2):  # the second run finds the cache in the folder
        with pytest.warns(bs.DataWarning):
            result = bs.batch.extract(tmp_path, cache=tmp_path / "kept", **HERE)
        assert (len(result.table), result.notes.file.tolist()) == (3, ["c.bin", "notes.docx"])
    assert len(list(bs.batch.recordings(tmp_path, pattern="*.lvm"))) == 1


def test_starts_with_and_without_an_offset_sort_together(tmp_path):
    np.savez(tmp_path / "z.npz", acc=NOISE, fs=100, start_time="2024-05-01T10:00:00+02:00")
    np.savez(tmp_path / "a_20240502_1000.npz", acc=NOISE, fs=100)
    assert bs.batch.extract(tmp_path, **HERE).table.time.astype(str).tolist() == [
        "2024-05-01 08:00:00",
        "2024-05-02 10:00:00",
    ]


@pytest.fixture
def gappy(tmp_path):
    def gappy(rows, how):
        table = pd.DataFrame({"t [s]": np.arange(6000) / 100, "deck": NOISE[:, 0], "pier": NOISE[:, 1]})
        table.loc[list(rows), "deck"] = np.nan
        (table.dropna() if how == "lost" else table).to_csv(tmp_path / "a.csv", index=False)
        return tmp_path

    return gappy


@pytest.mark.parametrize("how", ["lost", "blank"])
def test_one_missing_sample_does_not_lose_a_record(gappy, how):
    whole = bs.batch.extract(gappy([], how), **HERE).table
    with pytest.warns(bs.DataWarning, match="bridged"):
        result = bs.batch.extract(folder := gappy([3000], how), **HERE)
        modes = bs.batch.identify(folder, max_frequency=5, **HERE)
        [recording] = bs.batch.recordings(folder)
    assert (result.table.quality[0], result.notes.file[0], modes.failures.empty) == ("ok", "a.csv", True)
    np.testing.assert_allclose(result.table.filter(like="log_std"), whole.filter(like="log_std"), atol=1e-3)
    assert recording[3000, 0] == pytest.approx(NOISE[[2999, 3001], 0].mean())


@pytest.mark.parametrize(
    ("rows", "options"),
    [(range(100, 111), {}), (range(10, 6000, 90), {}), ([3000], {"bridge": 0}), ([3000], {"gaps": "nan"})],
)
def test_long_many_or_unwanted_gaps_are_not_bridged(gappy, rows, options):
    reading = bs.batch.Reading(**options)
    [recording] = bs.batch.recordings(gappy(rows, "blank"), reading=reading)
    assert recording.isnull().sum() == len(rows)
    if "gaps" not in options:
        with pytest.warns(bs.DataWarning, match="a.csv is passed over.*gap"):
            assert not list(bs.batch.recordings(gappy(rows, "lost"), reading=reading))


def test_bridging_one_file_and_what_is_no_gap(gappy, tmp_path):
    path = gappy([*range(100, 110), *range(5000, 5100)], "lost") / "a.csv"
    with pytest.warns(bs.DataWarning, match="bridged|longest stretch"):
        assert bs.read_recording(path, bridge=10, gaps="longest").count() == 2 * 5000
    seconds = np.arange(600) / 100 + 0.009 * (np.arange(600) == 300)
    np.savez(tmp_path / "late.npz", acc=NOISE[:600], time=seconds)
    with pytest.raises(bs.InputError, match="gaps='ignore'"):
        bs.read_recording(tmp_path / "late.npz", bridge=10)
    with pytest.raises(bs.InputError, match="bridge counts"):
        bs.batch.Reading(bridge=-1)
