"""Logs of small known plants, with the faults that real logs have."""

import numpy as np

from ddcbc_verify.case import build_case

PLANT = np.array([[0.9, 0.2, 0], [-0.3, 0.8, 0.5]])


def run(steps=60, *, seed=0, noise=0.0, corners=False, feedback=None, hold=1, first_change=0):
    """Rows of x, v and u from `PLANT`. `feedback` gives the input from the state."""
    random = np.random.default_rng(seed)
    state, command, rows = random.uniform(-1, 1, 2), 0.3, []
    for step in range(steps + 1):
        if (step - first_change) % hold == 0:
            command = feedback(state) if feedback else random.uniform(-1, 1)
        rows.append([*state, command])
        state = PLANT @ rows[-1] + noise * (random.choice([-1, 1], 2) if corners else random.uniform(-1, 1, 2))
    return np.array(rows)


def wide_run(states, inputs, steps, noise):
    """Rows from a random stable linear plant."""
    random = np.random.default_rng(0)
    plant = random.normal(size=(states, states + inputs)) * 0.6 / np.sqrt(states)
    rows = random.uniform(-1, 1, (steps + 1, states + inputs))
    for step in range(steps):
        rows[step + 1, :states] = plant @ rows[step] + random.uniform(-noise, noise, states)
    return rows


def saved(rows, form):
    """As read back from a text file written with `form`."""
    return np.array([[float(form % value) for value in row] for row in rows])


def case_of(rows, **keys):
    return build_case(**{"states": ["x", "v"], "inputs": ["u"], "sets": {}, "data": rows} | keys)


def wide_case(states, inputs, rows, **keys):
    return case_of(rows, states=[f"x{i}" for i in range(states)], inputs=[f"u{i}" for i in range(inputs)], **keys)


def ring_case(count, steps=200):
    """A ring of pendulums with four unknown parameters each."""
    random = np.random.default_rng(0)
    rows = random.uniform(-1, 1, (steps + 1, 3 * count))
    for step in range(steps):
        a, w, u = rows[step].reshape(3, count)
        moves = np.concatenate([w, -0.5 * np.sin(a) - 0.1 * w + 0.2 * (np.roll(a, -1) - a) + u])
        rows[step + 1, : 2 * count] = rows[step, : 2 * count] + 0.05 * moves + random.uniform(-1e-3, 1e-3, 2 * count)
    equations = {f"a{i}": f"a{i} + 0.05*w{i}" for i in range(count)}
    for i in range(count):
        equations[f"w{i}"] = f"w{i} + g{i}*sin(a{i}) + d{i}*w{i} + k{i}*(a{(i + 1) % count} - a{i}) + b{i}*u{i}"
    inputs, parameters = ([f"{letter}{i}" for letter in letters for i in range(count)] for letters in ("u", "gdkb"))
    return case_of(rows, states=list(equations), inputs=inputs, parameters=parameters, equations=equations, noise=1e-3)


def outputs_only(steps=400, noise=0.001, poles=(1.6, -0.9), delay=0, seed=0):
    """Rows of y and u from y⁺ = poles·(y, y(-1)) + 0.1·u(-delay)."""
    random = np.random.default_rng(seed)
    u, y = random.uniform(-1, 1, steps + 1), [0.0, 0.0]
    for step in range(1, steps):
        y.append(poles[0] * y[-1] + poles[1] * y[-2] + 0.1 * u[step - delay] + random.uniform(-noise, noise))
    return np.column_stack([y, u])[5:]
