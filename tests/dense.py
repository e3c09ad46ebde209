"""The SIR household likelihood the slow, plain way, with dense matrices. It shares no code with
the package."""

from functools import cache

import numpy as np
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm, toeplitz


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


def cluster_pmf(size, alpha, beta, gamma, terms):
    """P(G = k), from the backward equation of its generating function."""
    q, _, infectious, start = generator(size, beta, gamma)

    def slope(_, y):
        g = y.reshape(-1, terms)[:-1]
        newer = toeplitz(np.zeros(terms), np.append(0, g[start, :-1]))
        return np.append(q @ g + alpha * infectious[:, None] * (g @ newer - g), g[start])

    y = np.zeros((len(q) + 1, terms))
    y[:-1, 0] = 1
    return solve_ivp(slope, (0, 1), y.ravel(), "DOP853", [1], max_step=0.5 / terms).y[-terms:, 0]


def bpa(data, alpha, beta, gamma):
    """The paper's log-likelihood, for households of one size."""
    size = int(data.size[0])
    q, shown, infectious, _ = generator(size, beta, gamma)
    day, time = np.hsplit(expm(np.block([[q, np.diag(infectious)], [0 * q, q]]))[: len(q)], 2)
    counts = np.zeros((len(data.size), data.days), int)
    np.add.at(counts, (data.case_household, data.case_day - 1), 1)
    total, force = 0.0, np.zeros(data.days)
    for w, weight in zip(*np.unique(counts.cumsum(1), axis=0, return_counts=True), strict=True):
        days = np.flatnonzero(w)
        forward = [first_day(size, beta, gamma, 0.0) * (shown == w[days[0]])]
        for t in days[1:]:
            forward.append(forward[-1] @ day * (shown == w[t]))
        chance, back = forward.pop().sum(), np.ones(len(q))
        total += weight * np.log(chance)
        for t in days[:0:-1]:
            back = back * (shown == w[t])
            force[t] += weight * alpha * (forward.pop() @ time @ back) / chance
            back = day @ back
    new = data.new_households
    cluster = cluster_pmf(size, alpha, beta, gamma, new.max())
    later = sum(panjer(h, mean, cluster) for h, mean in zip(new[1:], force[1:], strict=True))
    return total + np.log(cluster[new[0] - 1]) + later


def panjer(count, mean, cluster):
    """log P(count) of a compound Poisson, by Panjer's recursion in logarithms."""
    with np.errstate(divide="ignore"):
        weights = np.log(mean * np.arange(1, len(cluster) + 1) * cluster)
    log_p = [-mean]
    for h in range(1, count + 1):
        recent = log_p[: -len(cluster) - 1 : -1]
        log_p.append(np.logaddexp.reduce(weights[: len(recent)] + recent) - np.log(h))
    return log_p[-1]
