"""Growth laws, each of the form ln da/dt = ln C + exponent × driver(a), and the geometry factors of Paris' law."""

from dataclasses import dataclass

import numpy as np

from bayes_shm._errors import InputError

type Geometry = float | str | tuple[tuple[float, float], ...]

_LIGAMENT = 0.95  # the share of the section up to which the formulas are used


def _centre_crack(ratio: np.ndarray) -> np.ndarray:
    return np.cos(np.pi * ratio) ** -0.5


def _edge_crack(ratio: np.ndarray) -> np.ndarray:
    angle = np.pi * ratio / 2
    return np.sqrt(np.tan(angle) / angle) * (0.752 + 2.02 * ratio + 0.37 * (1 - np.sin(angle)) ** 3) / np.cos(angle)


def _compact_tension(ratio: np.ndarray) -> np.ndarray:
    polynomial = np.polyval([-5.6, 14.72, -13.32, 4.64, 0.886], ratio)
    return (2 + ratio) * polynomial / (1 - ratio) ** 1.5 / np.sqrt(np.pi * ratio)


# Y as a function of size over width, and the ratio at which the section is cut through.
_FACTORS = {
    "centre_crack": (_centre_crack, 0.5),
    "edge_crack": (_edge_crack, 1),
    "compact_tension": (_compact_tension, 1),
}


@dataclass(frozen=True)
class Law:
    """A growth law; `exponent` is None where it is learnt."""

    name: str
    exponent: float | None
    geometry: Geometry = 1.0
    width: float | None = None

    @property
    def largest_size(self) -> float:
        """The size up to which the geometry factor is known."""
        if isinstance(self.geometry, str):
            return _LIGAMENT * _FACTORS[self.geometry][1] * (self.width or 0.0)
        return self.geometry[-1][0] if isinstance(self.geometry, tuple) else np.inf

    def check_covers(self, size: float, what: str) -> None:
        """Refuse a size at which the geometry factor is not known."""
        if size > self.largest_size:
            raise InputError(
                f"{what} reaches {size:g}, but the geometry factor holds only up to {self.largest_size:g}. Give "
                "width in the units of size (a centre crack's size is its half length), or extend the geometry table."
            )

    def geometry_factor(self, size: np.ndarray) -> np.ndarray:
        """Y in ΔK = Δσ Y √(πa)."""
        if isinstance(self.geometry, str):
            return _FACTORS[self.geometry][0](np.minimum(size, self.largest_size) / self.width)
        if isinstance(self.geometry, tuple):
            return np.interp(size, *np.transpose(self.geometry))
        return np.full(np.shape(size), self.geometry)

    def driver(self, size: np.ndarray) -> np.ndarray:
        """What the exponent multiplies: ln ΔK at unit load, or ln a."""
        if self.name == "paris":
            return np.log(self.geometry_factor(size) * np.sqrt(np.pi * size))
        return np.zeros(np.shape(size)) if self.name == "linear" else np.log(size)
