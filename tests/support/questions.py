"""Sensors, actuators, limits and tensors whose optima are known in closed form."""

from itertools import product

import numpy as np
from optima import Known, box, gauss
from scipy.optimize import brentq

from adareg.settings.expression import parse

START = {1: 5, 2: 4, 3: 3}


def plain(dim, degree, **keys):
    return {"domain": box(dim, START[dim]), "degree": degree, **keys}


def sine(dim, n=1):
    return "*".join(f"sin({k}*pi*{x})" for k, x in zip([n, 1, 1], "xyz"[:dim], strict=False))


def integral(formula, dim):
    """Over the unit box."""
    x, weights = gauss(np.linspace(0, 1, {1: 2000, 2: 150, 3: 30}[dim] + 1), 4)
    values = parse(formula)(np.reshape(np.meshgrid(*[x] * dim), (dim, -1)))
    return values @ np.prod(np.meshgrid(*[weights] * dim), axis=0).ravel()


def green(x, s):
    """Of −d²/dx² on the unit interval."""
    return np.minimum(x, s) * (1 - np.maximum(x, s))


def gram(points):
    """∫ Gᵢ Gⱼ of the Green's functions of −Δ on the unit box, by its sine series."""
    dim = points.shape[1]
    n = np.arange(1, {1: 4000, 2: 300, 3: 80}[dim] + 1)
    eigenvalues = sum(np.ix_(*[(np.pi * n) ** 2] * dim))
    # A smooth cut at k, with the rest of the diagonal from the integral over all of space.
    k = np.pi * n[-1] / 2.2
    kept = np.exp(-((eigenvalues / k**2) ** 2)) if dim == 3 else 1
    waves = np.sqrt(2) * np.sin(np.pi * points[:, :, None] * n)
    K = np.empty((len(points),) * 2)
    for i, j in product(range(len(points)), repeat=2):
        K[i, j] = np.sum(
            kept * np.prod(np.broadcast_arrays(*np.ix_(*waves[i] * waves[j])), 0) / eigenvalues**2
        )
    tail = 1.2254167 / (2 * np.pi**2 * k)  # Γ(¾)
    return K + (dim == 3) * tail * np.eye(len(points))


def sensors(dim, degree, alpha=1e-4, noise=None):
    """f = Σ cᵢ Gᵢ with c = (K + α/w)⁻¹ y. One sensor is at a vertex, and one on an edge."""
    points = np.array([[0.31, 0.43, 0.6], [0.68, 0.5, 0.27], [0.5, 0.75, 0.5], [0.2, 0.2, 1 / 3]])
    points, y, w = points[:, :dim], np.array([1, 0.4, -0.3, 0.6]), np.array([1, 2, 0.5, 1])
    K = gram(points)

    def coefficients(alpha):
        return np.linalg.solve(K + np.diag(alpha / w), y)

    def misfit(logarithm):
        misses = K @ coefficients(np.exp(logarithm)) - y
        return np.average(misses**2, weights=w) ** 0.5

    if noise:
        alpha = np.exp(brentq(lambda logarithm: misfit(logarithm) - noise, -40, 5, xtol=1e-12))
    c = coefficients(alpha)
    rows = np.column_stack([points, y, w]).tolist()
    case = plain(dim, degree, sensors={"points": rows}, alpha={"noise": noise} if noise else alpha)
    return Known(case, alpha * y @ c / 2, (lambda x: c @ green(x, points)) if dim == 1 else None)


def noisy_target(dim, degree, noise=0.05):
    """For an eigenfunction d, the misfit is ‖d‖ αλ² / (1 + αλ²)."""
    norm = 0.5 ** (dim / 2)
    share = noise / norm
    control = dim * np.pi**2 * (1 - share)
    case = plain(dim, degree, target=sine(dim), alpha={"noise": noise})
    return Known(case, norm**2 * share / 2, lambda x: control * parse(sine(dim))(x))


def _settings(case, profiles, responses, wanted, bounds, alpha):
    """For orthogonal profiles and responses of these squared norms, and d = Σ wanted · response."""
    profiles, responses, wanted = map(np.array, (profiles, responses, wanted))
    q = (wanted * responses / (responses + alpha * profiles)).clip(*np.transpose(bounds))
    known = Known(case, (responses @ (q - wanted) ** 2 + alpha * profiles @ q**2) / 2)
    known.settings = q
    known.norms = profiles
    return known


def actuators(dim, degree, alpha=1e-4):
    """Two eigenfunctions, of which the second is held at its bound."""
    eigenvalues = np.pi**2 * (np.array([1, 4]) + dim - 1)
    given = {"one": {"profile": sine(dim)}, "two": {"profile": sine(dim, 2), "upper": 10}}
    target = f"{sine(dim)} + 0.5*{sine(dim, 2)}"
    case = plain(dim, degree, target=target, alpha=alpha, control={"actuators": given})
    norms = np.full(2, 0.5**dim)
    bounds = [(-np.inf, np.inf), (-np.inf, 10)]
    return _settings(case, norms, norms / eigenvalues**2, eigenvalues * [1, 0.5], bounds, alpha)


def actuators_on_a_wall(dim, degree, alpha=1e-2):
    """With u = 0 at x = 0, the fluxes 1 and cos πy at x = 1 give x and the wave below."""
    wave = "sinh(pi*x)*cos(pi*y)/(pi*cosh(pi))"
    given = {"even": {"profile": 1, "lower": 0}, "wave": {"profile": "cos(pi*y)", "lower": -1}}
    case = plain(dim, degree, target=f"x - 3*{wave}", alpha=alpha)
    case["boundary"] = [{"where": "x == 0", "value": 0}, {"where": 1, "flux": 0}]
    case["control"] = {"boundary": "x == 1", "actuators": given}
    responses = [1 / 3, integral(f"({wave})^2", 2)]
    return _settings(case, [1, 0.5], responses, [1, -3], [(0, np.inf), (-1, np.inf)], alpha)


def limit(dim, degree, alpha=1e-3, side="upper", bound=None):
    """u = s, a sine, meets its limit where s > ½, with the multiplier s − ½. And f = clip(λ s)."""
    s = sine(dim)
    sign = {"upper": 1, "lower": -1}[side]
    eigenvalue = dim * np.pi**2
    f = f"min({eigenvalue}*{s}, {bound or 1e9})"
    miss = f"({alpha * eigenvalue**2}*{s} + max({s} - 0.5, 0))"
    case = plain(dim, degree, target=f"{sign}*({s} + {miss})", alpha=alpha)
    case["state"] = {side: f"{sign}*max({s}, 0.5)"}
    if bound:
        case["control"] = {side: sign * bound}
        case["equation"] = {"source": f"{sign}*({eigenvalue}*{s} - {f})"}
    cost = (integral(f"{miss}^2", dim) + alpha * integral(f"{f}^2", dim)) / 2
    return Known(case, cost, lambda x: sign * parse(f)(x))


def limit_along_a_plane(dim, degree, alpha=1e-2):
    """u = sin πx touches 1 at x = ½ alone, where the multiplier is a measure on that plane."""
    case = plain(dim, degree, target="sin(pi*x)", alpha=alpha, state={"upper": 1})
    case["equation"] = {"source": f"pi^2*sin(pi*x) + {0.5 / alpha}*min(x, 1 - x)"}
    case["boundary"] = [{"where": "x == 0 or x == 1", "value": 0}, {"where": 1, "flux": 0}][:dim]
    return Known(case, 1 / (96 * alpha), lambda x: -0.5 / alpha * np.minimum(x[0], 1 - x[0]))


def capped_actuator(dim, degree, alpha=1e-4):
    """The state q s / λ would rise to 1, but may not pass ½ in a region short of its peak."""
    eigenvalue = dim * np.pi**2
    case = plain(dim, degree, target=sine(dim), alpha=alpha)
    case["control"] = {"actuators": {"only": {"profile": sine(dim)}}}
    case["state"] = {"upper": 0.5, "where": "x < 0.35"}
    most = 0.5 * eigenvalue / np.sin(0.35 * np.pi)
    norm = 0.5**dim
    return _settings(case, [norm], [norm / eigenvalue**2], [eigenvalue], [(0, most)], alpha)


def tensor(dim, degree, alpha=1e-3):
    """u = f = z / α is a sine, for a κ that varies, and is ten times as large along a diagonal."""
    axes = "xyz"[:dim]
    kappa = [[f"{4.5 + (i == j)}*(1 + x)" for j in axes] for i in axes]

    def derivative(*along):
        orders = (along.count(x) for x in axes)
        waves = (
            ["sin", "pi*cos", "(-pi^2)*sin"][n] + f"(pi*{x})"
            for n, x in zip(orders, axes, strict=True)
        )
        return "*".join(waves)

    second = "+".join(f"{4.5 + (i == j)}*{derivative(i, j)}" for i, j in product(axes, repeat=2))
    first = "+".join(f"{4.5 + (j == 'x')}*{derivative(j)}" for j in axes)
    Ls = f"(-(1 + x)*({second}) - ({first}))"
    s = sine(dim)
    case = plain(dim, degree, target=f"{s} + {alpha}*100*{Ls}", alpha=alpha)
    case["equation"] = {"diffusion": kappa, "source": f"{Ls} - 100*{s}"}
    cost = (alpha**2 * 1e4 * integral(f"{Ls}^2", dim) + alpha * 1e4 * 0.5**dim) / 2
    return Known(case, cost, lambda x: 100 * parse(s)(x))


def true_error_of_settings(run, known):
    return np.sqrt(
        known.norms @ (run.q.values - known.settings) ** 2 / (known.norms @ known.settings**2)
    )


FAMILIES = {
    "sensors": sensors,
    "noisy sensors": lambda dim, degree: sensors(dim, degree, noise=0.05),
    "noisy target": noisy_target,
    "actuators": actuators,
    "actuators on a wall": actuators_on_a_wall,
    "limit": limit,
    "lower limit and bound": lambda dim, degree: limit(dim, degree, side="lower", bound=7 * dim),
    "limit along a plane": limit_along_a_plane,
    "capped actuator": capped_actuator,
    "tensor": tensor,
}
