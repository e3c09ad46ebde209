"""The SIR household likelihood the slow, plain way, with dense matrices. It shares no code with
the package."""

from functools import cache

import numpy as np
from scipy.integrate import quad_vec
from scipy.linalg import expm


def generator(size, beta, gamma):
    states = [(s, i) for s in range(size) for i in range(size - s + 1)]
    index = {state: k for k, state in enumerate(states)}
    q = np.zeros((len(states), len(states)))
    for (s, i), k in index.items():
        if s and i:
            q[k, index[s - 1, i + 1]] = beta * s * i / (size - 1)
        if i:
            q[k, index[s, i - 1]] = gamma * i
    shown = np.array([size - s for s, _ in states])
    infectious = np.array([i for _, i in states], float)
    return q - np.diag(q.sum(1)), shown, infectious, index[size - 1, 1]


@cache
def first_day(size, beta, gamma, growth):
    q, _, _, start = generator(size, beta, gamma)
    weighted = quad_vec(lambda s: np.exp(growth * s) * expm(q * (1 - s))[start], 0, 1)[0]
    return weighted / weighted.sum()


def history_chance(counts, size, beta, gamma, tilt=None, growth=0.0):
    """P(counts), each path weighted by exp(sum of tilt[t] times day t's infectious time)."""
    q, shown, infectious, _ = generator(size, beta, gamma)
    f = first_day(size, beta, gamma, growth) * (shown == counts[0])
    for t, w in enumerate(counts[1:], start=1):
        f = f @ expm(q + np.diag(infectious) * (0 if tilt is None else tilt[t])) * (shown == w)
    return f.sum()


def discounted_time(size, beta, gamma, r):
    q, _, infectious, start = generator(size, beta, gamma)
    live = infectious > 0
    time = np.zeros(len(q))
    time[live] = np.linalg.solve(r * np.eye(live.sum()) - q[np.ix_(live, live)], infectious[live])
    return time[start]
