import numpy as np
import pytest
import xarray as xr

import bayes_shm as bs
from bayes_shm.modal import Selection, select_modes

ORDERS = range(2, 42, 2)


def diagram(*columns):
    """Poles from other software; a column is (frequency, damping, shape, orders)."""
    rows = [(order, *column[:3]) for column in columns for order in column[3]]
    order, frequency, damping, shape = map(np.array, zip(*rows, strict=True))
    scalars = {"order": order, "frequency": frequency, "damping": damping}
    return xr.Dataset(
        {name: ("pole", part) for name, part in scalars.items()} | {"shape": (("pole", "channel"), shape)}
    )


def test_each_rejection_names_its_reason():
    columns = {
        "selected": (1.0, 0.01, [1, 1], ORDERS),
        "negative damping": (2.0, -0.01, [1, 1], ORDERS),
        "high damping": (3.0, 0.3, [1, 1], ORDERS),
        "complex shape": (4.0, 0.01, [1, 0.9j], ORDERS),
        "short path": (5.0, 0.01, [1, 1], ORDERS[:5]),
        "isolated": (6.0, 0.01, [1, 1], ORDERS[:1]),
    }
    modes = select_modes(diagram(*columns.values()), Selection(max_phase_deviation=20))
    assert modes.frequency.values.tolist() == [1.0]
    for reason, column in columns.items():
        assert set(modes.pole_status.values[modes.pole_frequency == column[0]]) == {reason}


def test_shape_separates_modes_at_one_frequency():
    modes = select_modes(diagram((1.0, 0.01, [1, 0], ORDERS), (1.0, 0.011, [0, 1], ORDERS)))
    np.testing.assert_allclose(bs.modal.mac(modes["shape"]), np.eye(2))


def test_modes_of_one_shape_side_by_side_stay_two():
    modes = select_modes(diagram((1.0, 0.002, [1], ORDERS), (1.006, 0.002, [1], ORDERS)))
    assert modes.frequency.values.tolist() == [1.0, 1.006]


def test_a_path_broken_by_a_step_in_damping_is_one_mode():
    modes = select_modes(diagram((1.0, 0.01, [1], ORDERS[:10]), (1.001, 0.02, [1], ORDERS[10:])))
    assert modes.stability.values.tolist() == [1.0]


def test_bad_input_is_refused():
    poles = diagram((1.0, 0.01, [1], ORDERS))
    with pytest.raises(bs.InputError, match="'order'"):
        select_modes(poles.drop_vars("order"))
    with pytest.raises(bs.InputError, match="'damping' of poles has missing"):
        select_modes(poles.assign(damping=poles.damping.where(poles.order > 2)))
    with pytest.raises(bs.InputError, match="fraction"):
        Selection(max_damping=20)
