"""The Liley model in plain NumPy. It shares no code, and no parameter table, with the product."""

import numpy as np
from scipy.optimize import brentq

FIELDS = "h_e h_i I_ee J_ee I_ie J_ie I_ei J_ei I_ii J_ii phi_ee psi_ee phi_ei psi_ei".split()  # noqa: SIM905
DEFAULTS = dict(  # noqa: C408
    r=1.0, hr_e=-72.293, hr_i=-67.261, tau_e=0.032209, tau_i=0.092260,
    heq_ee=7.2583, heq_ei=9.8357, heq_ie=-80.697, heq_ii=-76.674,
    Gamma_ee=0.29835, Gamma_ei=1.1465, Gamma_ie=1.2615, Gamma_ii=0.20143,
    gamma_ee=122.68, gamma_ei=982.51, gamma_ie=293.10, gamma_ii=111.40,
    Nalpha_ee=3228.0, Nalpha_ei=2956.9,
    Nbeta_ee=4202.4, Nbeta_ei=3602.9, Nbeta_ie=443.71, Nbeta_ii=386.43,
    v=116.12, Lambda=0.60890, Smax_e=66.433, Smax_i=393.29,
    mu_e=-44.522, mu_i=-43.086, sigma_e=4.7068, sigma_i=2.9644,
    p_ee=2250.6, p_ei=4363.4, p_ie=0.0, p_ii=0.0, D_e=0.0, D_i=0.0,
)  # fmt: skip


def laplacian(field, lengths):
    ny, nx = field.shape[-2:]
    return sum(
        (np.roll(field, 1, axis) + np.roll(field, -1, axis) - 2 * field) * (count / length) ** 2
        for axis, count, length in ((-1, nx, lengths[0]), (-2, ny, lengths[1]))
    )


def firing(k, h, p):
    return p["Smax_" + k] / (1 + np.exp(-np.sqrt(2) * (h - p["mu_" + k]) / p["sigma_" + k]))


def weight(jk, h, p):
    return (p["heq_" + jk] - h) / abs(p["heq_" + jk] - p["hr_" + jk[1]])


def local_connections(jk, p):
    return p["Nbeta_" + jk] * (p["r"] if jk == "ii" else 1)


def rates(state, lengths, **changes):
    """`state` is (…, ny, nx, 14) in physical units; it may be complex."""
    p = DEFAULTS | changes
    u, d = dict(zip(FIELDS, np.moveaxis(state, -1, 0), strict=True)), {}
    for k in "ei":
        h = u["h_" + k]
        drive = sum(weight(j + k, h, p) * u["I_" + j + k] for j in "ei")
        d["h_" + k] = (p["hr_" + k] - h + drive + p["D_" + k] * laplacian(h, lengths)) / p[
            "tau_" + k
        ]
    for jk in ("ee", "ie", "ei", "ii"):
        rate, gamma = firing(jk[0], u["h_" + jk[0]], p), p["gamma_" + jk]
        pulses = local_connections(jk, p) * rate + u.get("phi_" + jk, 0) + p["p_" + jk]
        d["I_" + jk] = u["J_" + jk] - gamma * u["I_" + jk]
        d["J_" + jk] = gamma * (np.e * p["Gamma_" + jk] * pulses - u["J_" + jk])
    damping = p["v"] * p["Lambda"]
    for jk in ("ee", "ei"):
        d["phi_" + jk] = u["psi_" + jk] - damping * u["phi_" + jk]
        d["psi_" + jk] = (
            damping**2 * p["Nalpha_" + jk] * firing("e", u["h_e"], p)
            + 1.5 * p["v"] ** 2 * laplacian(u["phi_" + jk], lengths)
            - damping * u["psi_" + jk]
        )
    return np.stack([d[name] for name in FIELDS], axis=-1)


def uniform_potentials(**changes):
    """(h_e, h_i) of every uniform equilibrium, from the reduction to one equation in h_e."""
    p = DEFAULTS | changes

    def imbalance(k, h):
        total = p["hr_" + k] - h[k]
        for jk in ("e" + k, "i" + k):
            inputs = (local_connections(jk, p) + p.get("Nalpha_" + jk, 0)) * firing(
                jk[0], h[jk[0]], p
            )
            current = np.e * p["Gamma_" + jk] / p["gamma_" + jk] * (inputs + p["p_" + jk])
            total = total + weight(jk, h[k], p) * current
        return total

    def inhibitory(h_e):  # the imbalance falls with h_i, so bisection finds its one root
        low, high = np.full((2, *np.shape(h_e)), 1.0) * np.reshape(
            [p["heq_ii"], 30], (2, *[1] * np.ndim(h_e))
        )
        for _ in range(60):
            middle = (low + high) / 2
            is_above = imbalance("i", {"e": h_e, "i": middle}) > 0
            low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
        return low

    def reduced(h_e):
        return imbalance("e", {"e": h_e, "i": inhibitory(h_e)})

    scan = np.linspace(-100, 20, 6001)
    changes_sign = np.flatnonzero(np.diff(np.sign(reduced(scan))))
    roots = [brentq(reduced, scan[k], scan[k + 1], xtol=1e-12) for k in changes_sign]
    return np.array([(root, inhibitory(root)) for root in roots])
