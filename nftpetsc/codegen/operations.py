"""The vector instructions of each operation that the tracer records."""

import operator
from collections.abc import Callable
from typing import Any

from nftpetsc.codegen import elementary
from nftpetsc.codegen.dual import COMPARISONS
from nftpetsc.codegen.lanes import Lanes
from nftpetsc.codegen.trace import IN_C_LIBRARY

_ARITHMETIC: dict[str, Callable[..., Lanes]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    # Written so that a NaN in the first operand gets through.
    "maximum": lambda a, b: a.compare("<", b).select(b, a),
    "minimum": lambda a, b: a.compare(">", b).select(b, a),
    "where": lambda condition, a, b: condition.compare("!=", 0).select(a, b),
    "absolute": lambda x: x.intrinsic("fabs"),
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "exp": elementary.exp,
    "logistic": elementary.logistic,
}


def operate(builder: Any, name: str, *operands: Lanes | float) -> Lanes:
    lanes = [Lanes.of(builder, operand) for operand in operands]
    if name == "power":  # a constant exponent may need no call
        return elementary.power(lanes[0], operands[1])
    if name in COMPARISONS:
        return lanes[0].compare(COMPARISONS[name], lanes[1]).select(1, 0)
    if name in IN_C_LIBRARY:
        return lanes[0].library(name.replace("arc", "a"))
    return _ARITHMETIC[name](*lanes)
