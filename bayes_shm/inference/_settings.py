"""The sampler settings that every `fit` method takes."""

import os
from dataclasses import dataclass, field
from typing import Any, Literal, TypedDict

import numpy as np

from bayes_shm._columns import check_count, check_probability
from bayes_shm._options import Options


class SamplingOptions(TypedDict, total=False):
    """The keyword arguments of `fit` that are passed to `Sampling`."""

    draws: int
    tune: int
    chains: int
    cores: int | None
    random_seed: int | np.random.Generator | None
    progressbar: bool
    target_accept: float
    backend: Literal["numba", "numpy"]


@dataclass(frozen=True, kw_only=True)
class Sampling(Options):
    """How a posterior is sampled; the names are those of `pymc.sample`.

    Parameters
    ----------
    draws, tune, chains
        Kept draws and tuning draws in each chain, and the number of chains.
    cores
        Chains run at once; by default as many as there are processors.
    random_seed
        Makes the draws repeatable on one machine and backend.
    progressbar
        Show the chains' progress.
    target_accept
        Raise it towards 1 to remove divergences, at the cost of smaller steps.
    backend
        `"numba"` compiles a model structure once, caches it on disk and then samples about ten times as fast as
        `"numpy"`, which starts at once. The default is the variable `BAYES_SHM_BACKEND`, or else `"numba"`.
    """

    draws: int = 1000
    tune: int = 400
    chains: int = 4
    cores: int | None = None
    random_seed: int | None = None
    progressbar: bool = True
    target_accept: float = 0.85
    backend: Literal["numba", "numpy"] = field(
        default_factory=lambda: os.environ.get("BAYES_SHM_BACKEND", "numba")  # type: ignore[arg-type, return-value]
    )

    def _check(self) -> None:
        for name, least in {"draws": 4, "tune": 1, "chains": 1, "cores": 1, "random_seed": 0}.items():
            if getattr(self, name) is not None:
                check_count(getattr(self, name), name, least)
        check_probability(self.target_accept, "target_accept")

    @classmethod
    def resolve(cls, options: SamplingOptions, **defaults: Any) -> "Sampling":
        """The user's options over a model's defaults, with a seed drawn if none was given.

        Parameters
        ----------
        options
            The keyword arguments that `fit` was given.
        **defaults
            The model's own.

        Returns
        -------
        Sampling

        Examples
        --------
        >>> import bayes_shm as bs
        >>> settings = bs.Sampling.resolve({"chains": 2}, chains=4, draws=500)
        >>> settings.chains, settings.draws
        (2, 500)
        """
        merged: dict[str, Any] = {**defaults, **options}
        if merged.get("random_seed") is None or isinstance(merged["random_seed"], np.random.Generator):
            merged["random_seed"] = int(np.random.default_rng(merged.get("random_seed")).integers(2**31))
        return cls(**merged)
