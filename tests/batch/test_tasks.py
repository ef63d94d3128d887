"""Tasks give the same results and warnings wherever they run, and outlast the loss of a worker."""

import os
import signal
import time
import warnings

import pytest

import bayes_shm as bs
from bayes_shm._parallel import WorkerLostError, map_tasks, run_tasks


@pytest.fixture(params=["here", "cores", "client", "address"])
def place(request):
    if request.param in ("here", "cores"):
        return {"workers": 1 if request.param == "here" else 2, "client": None}
    client = request.getfixturevalue("cluster")
    return {"workers": 1, "client": client if request.param == "client" else client.scheduler.address}


def test_results_and_warnings_come_in_order(place):
    def square(number):
        time.sleep(0.02 * (number % 3))
        warnings.warn(f"about {number}", bs.DataWarning, stacklevel=1)
        return number**2

    with pytest.warns(bs.DataWarning) as caught:
        assert map_tasks(square, range(20), **place) == [number**2 for number in range(20)]
    assert [str(w.message) for w in caught if w.category is bs.DataWarning] == [f"about {n}" for n in range(20)]


def test_an_error_reaches_the_caller(place):
    def refuse(number):
        raise bs.InputError("no good")

    with pytest.raises(bs.InputError, match="no good"):
        map_tasks(refuse, range(3), **place)


@pytest.mark.parametrize("place", ["cores"], indirect=True)
def test_a_task_whose_worker_dies_is_tried_again(place, tmp_path):
    def die_once(number):
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    assert map_tasks(die_once, range(8), **place) == list(range(8))
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("place", ["cores", "client"], indirect=True)
def test_a_task_that_always_kills_its_worker_fails_alone(place):
    def die(number):
        time.sleep(0.05)
        return os._exit(1) if number == 1 else number

    results = {index: result for index, result, _ in run_tasks(die, range(5), **place)}
    assert isinstance(results.pop(1), WorkerLostError)
    assert results == {0: 0, 2: 2, 3: 3, 4: 4}


def test_the_progress_bar_counts_on_standard_error(capsys):
    map_tasks(abs, range(3), progressbar=True, description="Folds [all]")
    printed = capsys.readouterr()
    assert "Folds [all]" in printed.err
    assert "3/3" in printed.err
    assert not printed.out


@pytest.mark.parametrize("wrong", [{"workers": 0}, {"client": 8786}])
def test_wrong_arguments_are_named(wrong):
    with pytest.raises(bs.InputError, match=next(iter(wrong))):
        map_tasks(abs, [1], **wrong)
