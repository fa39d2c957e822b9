"""A maximum-likelihood fit, with profile-likelihood intervals for any derived quantity.

The profile interval of a quantity is its range over the region of parameters whose likelihood is
near enough the maximum. The edge of that region is found once, along rays from the best fit, and
then serves every level of a curve.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import special

from tailrace.util.arrays import Floats

Law = TypeVar("Law")

_DROP = float(special.chdtri(1, 0.05)) / 2
_RAYS = 400
_FARTHEST = 64.0  # in standard errors


class NoFit(ValueError):
    """The data do not determine the distribution."""


class Likelihood(Generic[Law]):
    def __init__(
        self,
        log_likelihood: Callable[[Floats], Any],
        law: Callable[[Floats], Law],
        starts: Floats,
        count: float,
    ) -> None:
        """Both functions take a point, or rows of points, whose entries are of order 1."""
        self._log_likelihood, self._law, self._count = log_likelihood, law, count
        usable = starts[np.isfinite(log_likelihood(starts))]
        if not len(usable):
            raise NoFit("no starting point allows every value")
        rough = min((self._climb(start, 0.1, 1e-2) for start in usable), key=lambda end: end.fun)
        top = self._climb(rough.x, 0.03, 1e-7)
        if not top.success:
            raise NoFit("the search for the largest likelihood did not settle")
        self._top: Floats = top.x
        self._height = float(log_likelihood(top.x))
        self.best = law(top.x)

    def std_error(self, quantity: Callable[[Law], Any]) -> float | None:
        """By the delta method."""
        if self._axes is None:
            return None
        up, down = (quantity(self._law(self._top + step * self._axes)) for step in (1e-3, -1e-3))
        return float(np.linalg.norm((up - down) / 2e-3)) or None

    def band(self, quantity: Callable[[Law], Any]) -> tuple[float, float]:
        """A quick 95% interval, about a hundredth too narrow."""
        values = quantity(self._law(self._edge))
        return float(values.min()), float(values.max())

    def interval(self, quantity: Callable[[Law], Any]) -> tuple[float, float]:
        """The 95% profile-likelihood interval."""
        ends = []
        for sign in (-1, 1):
            rays, edge = self._rays, self._edge
            for spread in (0.3, 0.1, 0.03):
                best = rays[np.argmax(sign * quantity(self._law(edge)))]
                rays = np.vstack([best, best + spread * self._rays[:: len(self._rays) // 40]])
                edge = self._along(rays)
            ends.append(sign * float(np.max(sign * quantity(self._law(edge)))))
        return ends[0], ends[1]

    def _climb(self, start: Floats, size: float, tolerance: float) -> Any:
        """Nelder and Mead's method, which is not upset by the edge of the support."""
        from scipy import optimize  # late: slow to load, and most jobs fit nothing

        options = {
            "initial_simplex": np.vstack([start, start + size * np.eye(start.size)]),
            "xatol": tolerance,
            "fatol": tolerance,
            "maxfev": 3000,
        }
        return optimize.minimize(
            lambda point: -self._log_likelihood(point) / self._count,
            start,
            method="Nelder-Mead",
            options=options,
        )

    @cached_property
    def _axes(self) -> Floats | None:
        """A row for each axis of the ellipsoid of one standard error, if the top is smooth."""
        size, step = self._top.size, 1e-4
        one, other = step * np.eye(size)[:, None], step * np.eye(size)[None]
        with np.errstate(invalid="ignore"):
            corners = [
                -a * b * self._log_likelihood((self._top + a * one + b * other).reshape(-1, size))
                for a in (1, -1)
                for b in (1, -1)
            ]
            curvature = np.sum(corners, axis=0).reshape(size, size) / (4 * step**2)
        if not np.isfinite(curvature).all():
            return None
        values, vectors = np.linalg.eigh(curvature)
        return (vectors / np.sqrt(values)).T if values.min() > 0 else None

    @cached_property
    def _rays(self) -> Floats:
        """Spread evenly over a circle or a sphere, and at random in more dimensions."""
        if self._top.size > 3:
            rays = np.random.default_rng(0).standard_normal((4 * _RAYS, self._top.size))
            return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))
        place = np.arange(_RAYS) + 0.5
        if self._top.size == 2:
            angle = 2 * np.pi * place / _RAYS
            return np.column_stack([np.cos(angle), np.sin(angle)])
        height, angle = 1 - 2 * place / _RAYS, np.pi * (3 - np.sqrt(5)) * place
        radius = np.sqrt(1 - height**2)
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])

    @cached_property
    def _edge(self) -> Floats:
        return self._along(self._rays)

    def _along(self, rays: Floats) -> Floats:
        """Where each ray leaves the region, by bisection."""
        rays = rays / np.sqrt(self._count) if self._axes is None else rays @ self._axes
        inside, outside = np.zeros((len(rays), 1)), np.full((len(rays), 1), _FARTHEST)
        for _ in range(18):
            middle = (inside + outside) / 2
            with np.errstate(all="ignore"):
                within = self._log_likelihood(self._top + middle * rays) > self._height - _DROP
            inside[within], outside[~within] = middle[within], middle[~within]
        edge: Floats = self._top + inside * rays
        return edge
