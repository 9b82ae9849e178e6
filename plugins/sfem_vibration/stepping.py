"""The compiled time steps of the nonlinear oscillators, and their adjoint.

m x'' + c x' + r sign(x') + k (a x + (1 - a) z) + k3 x^3 = f. A step is half a kick, a drift and half a kick. The
hysteretic displacement z follows the drift, and friction takes from each kick what it can, so it sticks exactly.
"""

import math

import numpy as np

from sfem.extend import Floats, compiled
from sfem_vibration.oscillators import BOUC_WEN, ELASTIC, PLASTIC

# The rows of the parameters, in the order of `oscillators.PARAMETERS`.
M, C, K, K3, HARDENING, YIELD, SLIP, A, BETA, GAMMA, X0, V0 = range(12)


@compiled
def _shrunk(value: float, by: float) -> float:
    return value - min(max(value, -by), by)


@compiled
def _slope(z: float, power: float, sense: float, beta: float, gamma: float) -> float:
    """What Bouc and Wen's dz / dx lacks of A. `power` is |z|^(n - 1)."""
    return power * (gamma * sense * z + beta * abs(z))


@compiled
def _power(z: float, n: float) -> float:
    return 1.0 if n == 1 else abs(z) if n == 2 else math.pow(abs(z), n - 1)


@compiled
def _bouc_wen(n: float, p: Floats, moved: Floats, old: Floats, new: Floats, powers: Floats) -> None:
    """By the midpoint rule along the drift. The powers have loops of their own, so that the rest runs in lanes."""
    a, beta, gamma = p[A], p[BETA], p[GAMMA]
    for s in range(len(new)):
        new[s] = old[s]
    for share in (0.5, 1.0):
        if n == 1 or n == 2:
            for s in range(len(new)):
                powers[s] = abs(new[s]) if n == 2 else 1.0
        else:
            for s in range(len(new)):
                powers[s] = math.pow(abs(new[s]), n - 1)
        for s in range(len(new)):
            slope = a[s] - _slope(new[s], powers[s], math.copysign(1.0, moved[s]), beta[s], gamma[s])
            unsound = abs(moved[s]) * n * powers[s] * (abs(beta[s]) + gamma[s]) > 1.5
            new[s] = math.nan if unsound else old[s] + share * moved[s] * slope


@compiled
def march(law: int, n: float, dt: float, p: Floats, forces: Floats, path: Floats, work: Floats) -> None:
    """Fills `path` (x v z, steps, samples). A sample for which the step is too long turns NaN. `work` has 8 rows."""
    kick, elastic, hysteretic, relief, spare, pushed, moved, powers = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6], work[7],
    )  # fmt: skip
    c, k3, slip, samples = p[C], p[K3], p[SLIP], p.shape[1]
    for s in range(samples):
        path[0, 0, s], path[1, 0, s], path[2, 0, s], kick[s] = p[X0, s], p[V0, s], 0.0, dt / (2 * p[M, s])
        elastic[s], hysteretic[s] = p[K, s] * p[HARDENING, s], p[K, s] * (1 - p[HARDENING, s])
        relief[s], spare[s] = 1 / (1 + kick[s] * c[s]), 2 / (kick[s] * dt) - elastic[s] - hysteretic[s] * p[A, s]
        pushed[s] = forces[0, s] - (elastic[s] + k3[s] * p[X0, s] * p[X0, s]) * p[X0, s]
    for j in range(1, len(forces)):
        old_x, old_v, old_z, force = path[0, j - 1], path[1, j - 1], path[2, j - 1], forces[j]
        x, v, z = path[0, j], path[1, j], path[2, j]
        for s in range(samples):
            v[s] = _shrunk(old_v[s] + kick[s] * (pushed[s] - c[s] * old_v[s]), kick[s] * slip[s])
            moved[s] = dt * v[s]
        if law == BOUC_WEN:
            _bouc_wen(n, p, moved, old_z, z, powers)
        else:
            for s in range(samples):
                trial = old_z[s] + moved[s]
                z[s] = 0.0 if law == ELASTIC else min(max(trial, -p[YIELD, s] / p[K, s]), p[YIELD, s] / p[K, s])
        for s in range(samples):
            x[s] = old_x[s] + moved[s]
            pushed[s] = force[s] - (elastic[s] + k3[s] * x[s] * x[s]) * x[s] - hysteretic[s] * z[s]
        for s in range(samples):
            reached = _shrunk(v[s] + kick[s] * pushed[s], kick[s] * slip[s]) * relief[s]
            v[s] = math.nan if 3 * k3[s] * x[s] * x[s] > spare[s] else reached


@compiled
def _pull_kick(
    p: Floats, of_p: Floats, s: int, dt: float, force: float, x: float, z: float, after: float, weight: float
) -> tuple[float, float, float]:
    """For a kick that leaves the velocity `after`, whose cotangent is `weight`: those of the force, x and z."""
    kick, hardening = dt / (2 * p[M, s]), p[HARDENING, s]
    push, stretch, sense = kick * weight, hardening * x + (1 - hardening) * z, np.sign(after)
    of_p[M, s] -= push * (force - p[K, s] * stretch - p[K3, s] * x * x * x - p[SLIP, s] * sense) / p[M, s]
    of_p[K, s] -= push * stretch
    of_p[K3, s] -= push * x * x * x
    of_p[HARDENING, s] -= push * p[K, s] * (x - z)
    of_p[SLIP, s] -= push * sense
    return push, -push * (p[K, s] * hardening + 3 * p[K3, s] * x * x), -push * p[K, s] * (1 - hardening)


@compiled
def _pull_slope(p: Floats, of_p: Floats, s: int, z: float, sense: float, n: float, weight: float) -> float:
    scaled = weight * _power(z, n)
    of_p[A, s] += weight
    of_p[BETA, s] -= scaled * abs(z)
    of_p[GAMMA, s] -= scaled * sense * z
    return -scaled * n * (p[GAMMA, s] * sense + p[BETA, s] * np.sign(z))


@compiled
def _pull_law(
    law: int, n: float, p: Floats, of_p: Floats, s: int, z: float, moved: float, weight: float
) -> tuple[float, float]:
    """The cotangents of the old z and of the drift, from that of the new z."""
    if law == ELASTIC:
        return weight, 0.0
    if law == PLASTIC:
        if abs(z + moved) * p[K, s] <= p[YIELD, s]:
            return weight, weight
        of_p[YIELD, s] += weight * np.sign(z + moved) / p[K, s]
        of_p[K, s] -= weight * np.sign(z + moved) * p[YIELD, s] / p[K, s] ** 2
        return 0.0, 0.0
    sense, a, beta, gamma = math.copysign(1.0, moved), p[A, s], p[BETA, s], p[GAMMA, s]
    first = a - _slope(z, _power(z, n), sense, beta, gamma)
    middle = z + moved / 2 * first
    of_middle = _pull_slope(p, of_p, s, middle, sense, n, weight * moved)
    of_z = weight + of_middle + _pull_slope(p, of_p, s, z, sense, n, of_middle * moved / 2)
    return of_z, weight * (a - _slope(middle, _power(middle, n), sense, beta, gamma)) + of_middle * first / 2


@compiled
def pull(
    law: int, n: float, dt: float, p: Floats, forces: Floats, path: Floats, given: Floats, of_p: Floats, of_f: Floats
) -> None:
    """Adds to `of_p` and `of_f`. `given`, the cotangent of the path, is used up."""
    for j in range(len(forces) - 1, 0, -1):
        for s in range(p.shape[1]):
            x, v, z, kick = path[0, j - 1, s], path[1, j - 1, s], path[2, j - 1, s], dt / (2 * p[M, s])
            moved, new_v, rough = path[0, j, s] - x, path[1, j, s], p[SLIP, s] > 0
            of_v = 0.0 if rough and new_v == 0 else given[1, j, s] / (1 + kick * p[C, s])
            force = forces[j, s] - p[C, s] * new_v
            push, of_x, of_z = _pull_kick(p, of_p, s, dt, force, path[0, j, s], path[2, j, s], new_v, of_v)
            of_f[j, s] += push
            of_p[C, s] -= push * new_v
            of_x += given[0, j, s]
            of_z, of_moved = _pull_law(law, n, p, of_p, s, z, moved, of_z + given[2, j, s])
            of_v = 0.0 if rough and moved == 0 else of_v + dt * (of_x + of_moved)
            push, more_x, more_z = _pull_kick(p, of_p, s, dt, forces[j - 1, s] - p[C, s] * v, x, z, moved, of_v)
            of_f[j - 1, s] += push
            of_p[C, s] -= push * v
            given[0, j - 1, s] += of_x + more_x
            given[1, j - 1, s] += of_v - push * p[C, s]
            given[2, j - 1, s] += of_z + more_z
    for s in range(p.shape[1]):
        of_p[X0, s], of_p[V0, s] = given[0, 0, s], given[1, 0, s]
