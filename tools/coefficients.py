"""Write ggjax/special/_coefficients.py: `python tools/coefficients.py`."""

from fractions import Fraction
from pathlib import Path

import mpmath as mp

TARGET = Path(__file__).parents[1] / "ggjax" / "special" / "_coefficients.py"


def stirling(count: int = 9) -> list[float]:
    """B₂ₙ/(2n(2n - 1)), DLMF 5.11.1."""
    bernoulli = {n: Fraction(*mp.bernfrac(2 * n)) for n in range(1, count + 1)}
    return [float(b / (2 * n * (2 * n - 1))) for n, b in bernoulli.items()]


def reciprocal_gamma(count: int = 27) -> list[float]:
    """The power series of (1/Γ(1 + k) - 1)/k, by the recurrence of DLMF 5.7.2."""
    with mp.workdps(60):
        c = [mp.mpf(1)]
        for n in range(1, count + 1):
            tail = sum((-1) ** (j + 1) * mp.zeta(j) * c[n - j] for j in range(2, n + 1))
            c.append((mp.euler * c[n - 1] + tail) / n)
        return [float(value) for value in c[1:]]


def temme(orders: int = 10, degree: int = 20) -> list[list[float]]:
    """Row m holds the power series of gₘ(η) in Temme's uniform expansion (DLMF 8.12).

    With η²/2 = u - log(1 + u): f₀ = η/u, gₘ = (fₘ - fₘ(0))/η and fₘ₊₁ = gₘ'.
    """
    size = degree + 2 * orders
    u = [Fraction(0), Fraction(1)]  # from u·u' = η(1 + u)
    for n in range(2, size + 2):
        cross = sum(u[j] * (n + 1 - j) * u[n + 1 - j] for j in range(2, n))
        u.append((u[n - 1] - cross) / (n + 1))
    f = [Fraction(1)]
    for n in range(1, size + 1):
        f.append(-sum(u[j + 1] * f[n - j] for j in range(1, n + 1)))
    rows = []
    for _ in range(orders):
        g = f[1:]
        rows.append([float(c) for c in g[:degree]])
        f = [n * c for n, c in enumerate(g)][1:]
    return rows


def mills(count: int) -> list[float]:
    """(4 + z)·R(z) for z in [0, 6] as a polynomial in y = (7z - 12)/(3z + 12), which spans [-1, 1].

    R is the normal law's Mills ratio, and the polynomial interpolates at Chebyshev's points.
    """

    def target(y: mp.mpf) -> mp.mpf:
        z = 12 * (1 + y) / (7 - 3 * y)
        return (4 + z) * mp.ncdf(-z) / mp.npdf(z)

    with mp.workdps(60):
        return [float(c) for c in mp.chebyfit(target, [-1, 1], count, asc=True)]


def _literal(values: list[float], indent: str) -> str:
    lines = [", ".join(map(repr, values[i : i + 3])) for i in range(0, len(values), 3)]
    return "(\n" + "".join(f"{indent}    {line},\n" for line in lines) + f"{indent})"


def source() -> str:
    """The text of the generated module."""
    rows = "".join(f"    {_literal(row, '    ')},\n" for row in temme())
    return (
        '"""Series coefficients, written by tools/coefficients.py, which defines each."""\n\n'
        "# fmt: off\n"
        f"STIRLING = {_literal(stirling(), '')}\n\n"
        f"RECIPROCAL_GAMMA = {_literal(reciprocal_gamma(), '')}\n\n"
        f"MILLS_DOUBLE = {_literal(mills(20), '')}\n\n"
        f"MILLS_SINGLE = {_literal(mills(9), '')}\n\n"
        f"TEMME = (\n{rows})\n"
    )


if __name__ == "__main__":
    TARGET.write_text(source(), encoding="utf-8")
