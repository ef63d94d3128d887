"""The compiled loop of rainflow counting."""

import numpy as np

from bayes_shm.inference._compiled import kernel

_STRETCH = 4096  # samples searched for reversals at a time, so that these are still in the processor's cache


@kernel
def close_cycles(
    values: np.ndarray, gate: float, ranges: np.ndarray, means: np.ndarray, ends: np.ndarray
) -> tuple[int, np.ndarray]:
    """Count by the four-point rule: a range that is no larger than the ranges on either side of it is a whole cycle.

    Those larger than `gate` go to the start of `ranges` and `means`, and if `ends` has any length the position of the
    sample that closed each goes there. Returns their number, and the positions of the reversals that are left open,
    among which are the first sample and the last. The values must be finite.
    """
    stack, places = np.empty(len(values) + 1), np.empty(len(values) + 1, np.int64)
    reversals = np.empty(_STRETCH + 1, np.int64)
    stack[0], places[0], height, count, direction = values[0], 0, 1, 0, np.int64(0)
    for start in range(1, len(values), _STRETCH):
        stop, found = min(start + _STRETCH, len(values)), 0
        for i in range(start, stop):  # with no branch, since a processor cannot foresee the reversals of noise
            step = np.int64(values[i] > values[i - 1]) - np.int64(values[i] < values[i - 1])
            reversals[found] = i - 1
            found += step * direction < 0  # type: ignore[assignment]
            direction = step + direction * (step == 0)
        if stop == len(values) and direction:
            reversals[found] = stop - 1
            found += 1
        for place in reversals[:found]:
            value = values[place]
            while height > 2:
                first, second = stack[height - 2], stack[height - 1]
                size = abs(second - first)
                if size > abs(value - second) or size > abs(first - stack[height - 3]):
                    break
                ranges[count], means[count] = size, (first + second) / 2
                if len(ends):
                    ends[count] = place
                count += size > gate
                height -= 2
            stack[height], places[height] = value, place
            height += 1
    return count, places[:height].copy()
