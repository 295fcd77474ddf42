"""Seeded rigs with hidden states, delays and bursts of noise, of which only outputs are logged, in any units."""

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

from ddcbc_verify.case import build_case

LOGGED_STEPS = 1500


class Rig:
    """Each output is the first of `order` states in observer form. Inside, all signals are of size 1 around 0."""

    def __init__(self, seed, loudness=1):
        self.random = random = np.random.default_rng(seed)
        self.count = int(random.choice([1, 1, 2]))
        self.order, self.delay = random.integers(1, 4 - self.count + 1), random.integers(0, 4 - self.count)
        self.own, self.driven = np.zeros((self.count, self.order)), np.zeros((self.count, self.count, self.order))
        for k in range(self.count):
            poles = np.exp(-(10 ** random.uniform(-1.3, 0, self.order))).astype(complex)
            if self.order > 1 and random.random() < 0.4:
                poles[:2] = abs(poles[0]) * np.exp(np.array([1j, -1j]) * random.uniform(0.1, 0.7))
            gain = abs(np.prod(1 - poles))
            poles[-1] = random.choice([poles[-1], 1, 1.01], p=[0.6, 0.25, 0.15]) if not poles[-1].imag else poles[-1]
            self.own[k] = -np.poly(poles).real[1:]
            zeros = np.poly(random.uniform(-0.9, 0.3, self.order - 1)) * np.ones(self.order)
            mix = np.where(np.arange(self.count) == k, random.uniform(1, 2), random.uniform(-0.4, 0.4))
            self.driven[k] = np.outer(mix, gain * zeros / zeros.sum())
        gains = self.driven.sum(axis=2).diagonal()
        self.bend = gains * random.choice([0, 0, 0.15])
        self.weather = gains * random.choice([0, 0, 0.1])
        self.tolerance = random.choice([0, 0, 0.005])
        self.size = loudness * gains * 10 ** random.uniform(-2.8, -1.8)
        self.memory = random.choice([None, 3, 10, 50])
        self.units = 10 ** random.uniform(-3, 3, 2 * self.count)
        self.offsets = self.units * random.choice([0, 3, -20], 2 * self.count)
        self.outputs, self.inputs = (["y", "z"][: self.count], ["u", "v"][: self.count])

    def at_rest(self, y, u):
        """The hidden states and the delay line, as if y and u had always had these values."""
        parts = self.own * y[:, None] + np.einsum("kjl,j->kl", self.driven, u)
        hidden = parts[:, ::-1].cumsum(axis=1)[:, ::-1]
        hidden[:, 0] = y
        return hidden, [u] * self.delay

    def step(self, state, u, w, weather):
        hidden, (acting, *waiting) = state[0], [*state[1], u]
        y = hidden[:, 0]
        following = np.pad(hidden[:, 1:], ((0, 0), (0, 1))) + self.own * y[:, None]
        following += np.einsum("kjl,j->kl", self.driven, acting)
        following[:, 0] += w + self.bend * np.sin(2 * y) + self.weather * weather
        return following, waiting

    def case(self, width=0.1):
        """Logged in a closed loop with a wandering input. The bounds on the noise are true."""
        random, n = self.random, self.count
        noise = self.size * random.standard_t(3, (LOGGED_STEPS, n)).clip(-12, 12)
        weather = random.uniform(-1, 1, LOGGED_STEPS)
        wander = random.uniform(-0.7, 0.7, (LOGGED_STEPS // 10, n)).repeat(10, axis=0)
        state, rows, gain = self.at_rest(np.zeros(n), np.zeros(n)), [], self._regulator()
        for k in range(LOGGED_STEPS):
            u = wander[k] + random.uniform(-0.2, 0.2, n) - gain @ self._flat(state)
            rows.append([*state[0][:, 0], *u])
            state = self.step(state, u, noise[k], weather[k])
        names, table = self.outputs + self.inputs, self.offsets + self.units * np.array(rows)
        keys = {"states": self.outputs, "inputs": self.inputs, "data": dict(zip(names, table.T, strict=True))}
        lags = dict.fromkeys(self.outputs, self.order - 1) | dict.fromkeys(self.inputs, self.order - 1 + self.delay)
        keys |= {"past": past} if (past := {name: int(lag) for name, lag in lags.items() if lag}) else {}
        bends = zip(self.outputs, self.offsets.tolist(), self.units.tolist(), strict=False)
        keys["dictionary"] = [1, *(f"sin({2 / unit}*({y} - {at}))" for y, at, unit in bends if self.bend.any())]
        if self.weather.any():
            keys["disturbances"], keys["data"]["weather"] = {"weather": [-1, 1]}, weather
        if self.tolerance:
            keys["tolerance"] = dict(zip(self.inputs, self.tolerance * self.units[n:], strict=True))

        def by_output(values):
            return dict(zip(self.outputs, values * self.units[:n], strict=True))

        def box(chosen, half):
            ends = zip(names, self.offsets, half * self.units, strict=True)
            return {name: [at - reach, at + reach] for name, at, reach in ends if name in chosen}

        if self.memory is None:
            self.bound = 1.01 * np.abs(noise).max(axis=0)
            keys["noise"] = by_output(self.bound)
        else:
            running = lfilter([1 / self.memory], [1, 1 / self.memory - 1], noise**2, axis=0)
            self.bound, logged = 1.1 * np.sqrt(running.max(axis=0)), 1.01 * np.sqrt((noise**2).mean(axis=0))
            keys["rms"] = {"log": by_output(logged), "running": by_output(self.bound), "memory": int(self.memory)}
        self.width = width
        sets = {"state": box(self.outputs, 1), "input": box(self.inputs, 1), "initial": box(self.outputs, width)}
        return build_case(**keys, sets=sets, require={"horizon": "infinite"})

    def farthest(self, command, steps, calm):
        """The largest |y| and |u| of a run in which each noise pushes its output outwards, in bursts `calm` apart."""
        n, random = self.count, self.random
        y, energy, state, largest = self.width * random.choice([-1, 1], n) * (1 - 1e-9), np.zeros(n), None, np.zeros(2)
        for k in range(steps):
            u = (command(self.offsets[:n] + self.units[:n] * y) - self.offsets[n:]) / self.units[n:]
            u += self.tolerance * random.choice([-1, 1], n)
            state = state or self.at_rest(y, u)
            outwards = np.where(self.step(state, u, 0, 0)[0][:, 0] < 0, -1, 1)
            w = self.bound
            if self.memory is not None:
                w = np.sqrt(self.memory * w**2 - (self.memory - 1) * energy) * (k % calm == 0) * (1 - 1e-9)
                energy += (w**2 - energy) / self.memory
            largest = np.maximum(largest, [np.abs(y).max(), np.abs(u).max()])
            state = self.step(state, u, outwards * w, outwards[0])
            y = state[0][:, 0]
        return largest

    def _flat(self, state):
        return np.concatenate([state[0].ravel(), *state[1]])

    def _regulator(self):
        """A gentle LQR gain on the hidden states."""
        n, size = self.count, self.count * (self.order + self.delay)

        def moved(v):
            state = v[: n * self.order].reshape(n, -1), list(v[n * self.order : size].reshape(-1, n))
            return self._flat(self.step(state, v[size:], 0, 0))

        slopes = np.array([moved(v) for v in 1e-6 * np.eye(size + n)]).T / 1e-6
        A, B = slopes[:, :size], slopes[:, size:]
        P = solve_discrete_are(A, B, np.diag(np.arange(size) == 0) + 0.1 * np.eye(size), np.eye(n))
        return np.linalg.solve(np.eye(n) + B.T @ P @ B, B.T @ P @ A)
