"""An allocator of your own: equal power on the best subcarriers. The scenario own-allocator runs it."""

import numpy as np

import linksim

SHARE_USED = 0.25  # of the subcarriers
HEADROOM = 0.7  # of each limit, for the interference that the estimate predicts


def allocate(seen: linksim.Observation) -> linksim.Allocation:
    """Every array's first axis is the slot: one call decides a whole batch."""
    cost = seen.cross_gain  # [slot, prx, subcarrier]: watts expected at each primary receiver per watt sent
    merit = seen.best_gain / (1e-30 + (cost / seen.limit[:, None]).sum(axis=1))
    used = merit >= np.quantile(merit, 1 - SHARE_USED, axis=1, keepdims=True)

    # The highest common level that the power budget and every limit allow.
    by_limits = HEADROOM * seen.limit / (cost * used[:, None]).sum(axis=2)
    level = np.minimum(seen.power_budget / used.sum(axis=1), by_limits.min(axis=1, initial=np.inf))

    # linksim gives each subcarrier to its best user, with the most bits that keep the BER target.
    return linksim.Allocation(power=used * level[:, None])
