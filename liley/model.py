"""The Liley model, after Green and van Veen, J. Comput. Sci. 5 (2014) 507–516.

Units are mV, s and cm. In a pair jk, j is the source population and k the target. The values
are the paper's Table 1, from Bojak and Liley (2007).
"""

from sympy import E, Rational, exp, sqrt

from nftpetsc.model import Expression, Model, Sign, laplacian

model = Model("liley", grid=64, length=12.8, length_unit="cm")


def _family(
    name: str, unit: str, sign: Sign, usual: tuple[Expression, Expression] | None, **values: float
) -> dict[str, Expression]:
    return {
        suffix: model.parameter(f"{name}_{suffix}", value, unit=unit, sign=sign, usual=usual)
        for suffix, value in values.items()
    }


r = model.parameter("r", 1.0, sign="nonnegative")
hr = _family("hr", "mV", "any", (-80, -60), e=-72.293, i=-67.261)
tau = _family("tau", "s", "positive", (0.005, 0.15), e=0.032209, i=0.092260)
heq = (
    _family("heq", "mV", "any", (-20, 10), ee=7.2583, ei=9.8357)
    | _family("heq", "mV", "any", (-90, hr["e"] - 5), ie=-80.697)
    | _family("heq", "mV", "any", (-90, hr["i"] - 5), ii=-76.674)
)
Gamma = _family(
    "Gamma", "mV", "nonnegative", (0.1, 2), ee=0.29835, ei=1.1465, ie=1.2615, ii=0.20143
)
gamma = _family("gamma", "1/s", "positive", (100, 1000), ee=122.68, ei=982.51)
gamma |= _family("gamma", "1/s", "positive", (10, 500), ie=293.10, ii=111.40)
Nalpha = _family("Nalpha", "", "nonnegative", (2000, 5000), ee=3228.0)
Nalpha |= _family("Nalpha", "", "nonnegative", (1000, 3000), ei=2956.9)
Nbeta = _family("Nbeta", "", "nonnegative", (2000, 5000), ee=4202.4, ei=3602.9)
Nbeta |= _family("Nbeta", "", "nonnegative", (100, 1000), ie=443.71, ii=386.43)
v = model.parameter("v", 116.12, unit="cm/s", sign="positive", usual=(100, 1000))
Lambda = model.parameter("Lambda", 0.60890, unit="1/cm", sign="positive", usual=(0.1, 1))
Smax = _family("Smax", "1/s", "nonnegative", (50, 500), e=66.433, i=393.29)
mu = _family("mu", "mV", "any", (-55, -40), e=-44.522, i=-43.086)
sigma = _family("sigma", "mV", "positive", (2, 7), e=4.7068, i=2.9644)
p = _family("p", "1/s", "nonnegative", (0, 10_000), ee=2250.6, ei=4363.4, ie=0, ii=0)
D = _family("D", "cm^2", "nonnegative", None, e=0, i=0)  # gap junctions

h = {
    k: model.field(f"h_{k}", unit="mV", guess=-60, scale=8, search=(-100, 20), edge=hr[k])
    for k in "ei"
}
I, J, phi, psi = {}, {}, {}, {}  # noqa: E741
for jk in ("ee", "ie", "ei", "ii"):
    I[jk] = model.field(f"I_{jk}", unit="mV", guess=30)
    J[jk] = model.field(f"J_{jk}", unit="mV/s", guess=8000)
for jk in ("ee", "ei"):
    phi[jk] = model.field(f"phi_{jk}", unit="1/s", guess=2000, scale=4000, edge=0)
    psi[jk] = model.field(f"psi_{jk}", unit="1/s^2", guess=150_000, scale=500_000)

S = {k: Smax[k] / (1 + exp(-sqrt(2) * (h[k] - mu[k]) / sigma[k])) for k in "ei"}

for k in "ei":
    synaptic = sum((heq[j + k] - h[k]) / abs(heq[j + k] - hr[k]) * I[j + k] for j in "ei")
    model.equation(h[k], (hr[k] - h[k] + synaptic + D[k] * laplacian(h[k])) / tau[k])

for jk in I:
    local = (r if jk == "ii" else 1) * Nbeta[jk] * S[jk[0]]
    pulses = local + phi.get(jk, 0) + p[jk]
    model.equation(I[jk], J[jk] - gamma[jk] * I[jk])
    model.equation(J[jk], E * Gamma[jk] * gamma[jk] * pulses - gamma[jk] * J[jk])

for jk in phi:
    source = (v * Lambda) ** 2 * Nalpha[jk] * S["e"]
    spread = Rational(3, 2) * v**2 * laplacian(phi[jk])
    model.equation(phi[jk], psi[jk] - v * Lambda * phi[jk])
    model.equation(psi[jk], source + spread - v * Lambda * psi[jk])
