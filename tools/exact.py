"""The standard generalized F, and at P = 0 the generalized gamma, from the textbook in mpmath.

Nothing here shares a formula with ggjax's kernels. Cancellation is met with more digits, and a
tail is `mpmath.gammainc` where that converges and the integral of the density elsewhere.
"""

from collections.abc import Callable

import mpmath as mp

DIGITS = 45


def _scales(Q: mp.mpf, P: mp.mpf) -> tuple[mp.mpf, mp.mpf, mp.mpf]:
    delta = mp.sqrt(Q * Q + 2 * P)
    return (delta + Q) / 2, (delta - Q) / 2, delta


def _guard_digits(Q: mp.mpf, P: mp.mpf) -> int:
    """The log-density is a difference of terms as large as the largest shape."""
    smallest = min(value for value in (Q * Q, P, mp.mpf(1)) if value)
    return 10 + int(-mp.log10(smallest))


def log_density(Q: mp.mpf, P: mp.mpf) -> Callable[[mp.mpf], mp.mpf]:
    """log f as a function of w."""
    Q, P = mp.mpf(Q), mp.mpf(P)
    digits = DIGITS + 2 * _guard_digits(Q, P)
    with mp.workdps(digits):
        if P:
            alpha, beta, delta = _scales(Q, P)
            s1, s2 = 1 / (alpha * delta), 1 / (beta * delta)
            log_beta = mp.loggamma(s1) + mp.loggamma(s2) - mp.loggamma(s1 + s2)
            front = mp.log(delta) + s1 * mp.log(s1 / s2) - log_beta
        elif Q:
            k = Q**-2
            front = mp.log(abs(Q)) + k * mp.log(k) - mp.loggamma(k)

    @mp.workdps(digits)
    def at(w: mp.mpf) -> mp.mpf:
        if P:
            return front + s1 * delta * w - (s1 + s2) * mp.log(1 + s1 / s2 * mp.exp(delta * w))
        if Q:
            return front + k * (Q * w - mp.exp(Q * w))
        return -(mp.mpf(w) ** 2 + mp.log(2 * mp.pi)) / 2

    return at


def _log_upper_integral(w: mp.mpf, Q: mp.mpf, P: mp.mpf) -> mp.mpf:
    """log S at w ≥ 0, over panels that are short beside the density's own scales."""
    density, (alpha, beta, delta) = log_density(Q, P), _scales(Q, P)
    bend = max(mp.log(alpha / beta) / delta, 0) if P else mp.inf if Q > 0 else 0
    top, edges = density(w), [w]
    while density(edges[-1]) > top - 2.2 * DIGITS:
        at = edges[-1]
        step = max(2 / delta, (at - bend) / 2) if delta else mp.mpf(4)
        while density(at) - density(at + step) > 16:
            step /= 2
        edges.append(at + step)
    width = edges[1] - w
    value, error = mp.quad(
        lambda s: mp.exp(density(w + width * s) - top),
        [(edge - w) / width for edge in edges],
        method="gauss-legendre",
        error=True,
    )
    if error > value * mp.mpf(10) ** (8 - DIGITS):
        raise ArithmeticError(f"the integral did not converge at {w=}, {Q=}, {P=}")
    return top + mp.log(value * width)


@mp.workdps(DIGITS)
def log_tails(w: mp.mpf, Q: mp.mpf, P: mp.mpf = 0) -> tuple[mp.mpf, mp.mpf]:
    """(log F, log S)."""
    w, Q, P = mp.mpf(w), mp.mpf(Q), mp.mpf(P)
    if w < 0:
        return log_tails(-w, -Q, P)[::-1]
    if P == 0 and abs(Q) > 0.03:
        with mp.workdps(2 * DIGITS):
            k = Q**-2
            x = k * mp.exp(Q * w)
            near = mp.log(mp.gammainc(k, *((x, mp.inf) if Q > 0 else (0, x)), regularized=True))
    else:
        near = _log_upper_integral(w, Q, P)
    return mp.log1p(-mp.exp(near)) if near > -1e5 else mp.mpf(0), near
