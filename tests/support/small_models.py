"""Published equations on one node, as rates of the fields and then the parameters."""

import sympy

import nftpetsc


def one_node(rates, parameters, **guesses):
    """`rates` takes the fields and then the parameters."""
    model = nftpetsc.Model("small", grid=1, length=1.0)
    fields = [model.field(name, guess=guess) for name, guess in guesses.items()]
    symbols = [model.parameter(name, value) for name, value in parameters.items()]
    for field, rate in zip(fields, rates(*fields, *symbols), strict=True):
        model.equation(field, rate)
    return model


def fishery(prey, shark, quota):
    caught = quota * (1 - sympy.exp(-5 * prey))
    return prey * (3 * (1 - prey) - shark) - caught, shark * (3 * prey - 1)


def lorenz(x, y, z, rho):
    return 10 * (y - x), rho * x - y - x * z, x * y - 8 / 3 * z


def van_der_pol(x, y, a):
    return y + x - x**3 / 3, (a - x) / 100


def lure(x, y, z, alpha, beta=1):
    return y, z, x * (x - 1) - beta * y - alpha * z


def oxidation(x, y, s, q2, k):
    free = 1 - x - y - s
    return (
        5 * free**2 - 2 * x**2 - 10 * x * y,
        q2 * free - y / 10 - 10 * x * y,
        0.0675 * (free - k * s),
    )


def jansen_rit(u, v, w, du, dv, dw, p):
    """The potentials are in mV, and their slopes in mV per 10 ms."""

    def rate(potential):
        return 5 / (1 + sympy.exp(0.56 * (6 - potential)))

    def response(gain, speed, drive, value, slope):
        return (gain * speed * drive - speed**2 * value) / 100 - 2 * speed * slope

    return (
        *(100 * slope for slope in (du, dv, dw)),
        response(3.25, 100, 135 * rate(v - w), u, du),
        response(3.25, 100, p + 108 * rate(u), v, dv),
        response(22, 50, 33.75 * rate(u / 4), w, dw),
    )
