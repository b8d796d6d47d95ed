"""What a circuit costs in T gates, once its Toffolis and rotations are synthesised."""

import math
from typing import NamedTuple

from qualtran.surface_code import BeverlandEtAlRotationCost

from estimates.errors import refusal

T_PER_TOFFOLI = 4
MIXED_FALLBACK, ROSS_SELINGER = "mixed fallback", "Ross-Selinger"


def rotation_t_count(error: float) -> int:
    """T gates for one single-qubit rotation within `error` in operator norm.

    This is a model, and no rotation is synthesised: 3·log2(1/error) is the leading term of Ross
    and Selinger's ancilla-free Clifford+T method, and 4 stands in for its lower-order terms.

    Raises:
        ValueError: The error is not positive.
    """
    if not error > 0:
        raise refusal(f"a rotation's synthesis error must be positive, not {error}")
    return math.ceil(-3 * math.log2(min(error, 1))) + 4


def t_count(toffoli: int, rotations: int, rotation_error: float, t_gates: int = 0) -> int:
    """Four T a Toffoli, the bare T gates, and each rotation synthesised to `rotation_error`."""
    synthesis = 0 if rotations == 0 else rotations * rotation_t_count(rotation_error)
    return T_PER_TOFFOLI * toffoli + t_gates + synthesis


class Synthesis(NamedTuple):
    """How the rotations of a whole computation are made.

    Attributes:
        t: The T gates of one rotation.
        failure: How far all of them together can move the chance of any outcome, beyond η.
    """

    protocol: str | None
    t: int
    failure: float


def cheapest_synthesis(rotations: int, unitary_t: float, budget: float) -> Synthesis:
    """The cheaper of two protocols, for this many rotations in all.

    Ross and Selinger's takes `unitary_t` gates, and its error is already in the certificate's η.
    The mixed fallback of Kliuchnikov et al. (arXiv:2203.10064) is priced at 0.53·log2(1/ε) + 5.3,
    the formula of Beverland et al. (arXiv:2211.07629) as Qualtran has it. It is no unitary, so η
    does not cover it: its errors in diamond norm add up over the computation, and must fit
    `budget`.
    """
    if not rotations:
        return Synthesis(None, 0, 0.0)
    mixed_t = int(BeverlandEtAlRotationCost.rotation_cost(budget / rotations).t)
    if mixed_t < unitary_t:
        return Synthesis(MIXED_FALLBACK, mixed_t, budget)
    return Synthesis(ROSS_SELINGER, int(unitary_t), 0.0)
