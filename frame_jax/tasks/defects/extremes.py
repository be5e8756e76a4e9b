"""The score that a good picture exceeds somewhere with a given probability.

The highest score of a good picture of area `a` is taken to have a Gumbel distribution,

    P(highest <= t) = exp(-a r exp(-t / s)),

with an unknown rate `r` and scale `s`. A few pictures say little about those, and a threshold from
their best values would be too low. So the probability is averaged over their posterior.
"""

import numpy as np

# The prior of `log s` is normal, with this deviation.
PRIOR_DEVIATION = 0.3
# The upper tail is fitted to this fraction of the pictures, but to no fewer than this many.
_TAIL, _FEWEST = 0.5, 5


def threshold(peaks: np.ndarray, typical_scale: float, false_alarms: float, area: float) -> float:
    """The `t` at which the posterior predictive `P(highest > t)` is `false_alarms`.

    Let the `k` highest peaks `m_i` be known, and the others only to be under the `k`-th, `u`.
    With `S(s) = sum_i a_i exp(-max(m_i, u) / s)`, and the prior `1 / r`, the rate integrates out:

        p(s | peaks) ~ prior(s) s^(1 - k) exp(-sum_k m_i / s) S(s)^-k,
        P(highest <= t | s) = (1 + a exp(-t / s) / S(s))^-k.

    Args:
        peaks: `(pictures, 2)`: the highest held-out score and the area of each good picture.
        typical_scale: The prior's median.
        false_alarms: The probability.
        area: That of the picture to be judged.
    """
    highest, areas = np.asarray(peaks, float).T
    ranked = np.sort(highest)[::-1]
    count = min(len(ranked), max(_FEWEST, round(_TAIL * len(ranked))))
    censored = highest.clip(ranked[count - 1])
    logs = np.linspace(-4, 4, 321)
    scales = typical_scale * np.exp(logs)
    sums = np.logaddexp.reduce(np.log(areas) - censored / scales[:, None], axis=1)
    posterior = (1 - count) * logs - ranked[:count].sum() / scales - count * sums
    posterior -= np.square(logs / PRIOR_DEVIATION) / 2
    weights = np.exp(posterior - np.logaddexp.reduce(posterior))
    # What differs from one picture to the next, such as the focus, is no less in a small one.
    area = max(area, (area * np.median(areas)) ** 0.5)

    def exceeded(score: float) -> float:
        return weights @ -np.expm1(-count * np.logaddexp(0, np.log(area) - score / scales - sums))

    low, high = ranked[-1] - 1e3 * typical_scale, ranked[0] + 1e5 * typical_scale
    for _ in range(48):
        middle = (low + high) / 2
        low, high = (middle, high) if exceeded(middle) > false_alarms else (low, middle)
    return float(high)
