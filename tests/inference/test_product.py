import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor.math import Dot

from bayes_shm.inference._internals._product import quick_mode


def test_products_agree_with_numpy_whichever_operand_is_transposed_or_strided():
    x, y, z = pt.matrices("x", "y", "z")
    function = pytensor.function([x, y, z], [x @ y, x.T @ z, z @ y.T, y.T @ x.T], mode=quick_mode())
    assert not any(isinstance(node.op, Dot) for node in function.maker.fgraph.apply_nodes)
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(2, 6))[:, ::2], rng.normal(size=(4, 3)).T, rng.normal(size=(2, 4))
    for found, expected in zip(function(a, b, c), [a @ b, a.T @ c, c @ b.T, b.T @ a.T], strict=True):
        np.testing.assert_allclose(found, expected)
