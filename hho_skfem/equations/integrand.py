"""The tensor of a scikit-fem form, found by calling it on unit values and unit gradients.

The *jet* of u at a point is its values and then its gradients. A form in first derivatives is
vᵀ T(x) u in the jets of v and u, and the scheme needs only T.

1. Call the form on random jets. If that fails, try other kinds of arguments to name the cause.
2. Call it on each pair of unit jets, which gives the entries of T at all points at once.
3. Check that T reproduces the result of step 1. If not, the form is not bilinear.
"""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from typing import Any

import numpy as np
import skfem
from skfem.assembly.form.form import Form, FormExtraParams

from ..base.arrays import Array
from ..base.errors import place


class Parameters(FormExtraParams):
    """A form's `w`, which notes what is read of it."""

    def __init__(self, **entries: Any) -> None:
        super().__init__(**entries)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def _field(jets: Array, components: int, higher: bool = False) -> skfem.DiscreteField:
    """From values and then gradients, (entries, cells, points). `higher` adds more derivatives."""
    shape, points = (components,) * (components > 1), jets.shape[1:]
    dim = len(jets) // components - 1
    more = {"hess": 2, "grad3": 3, "grad4": 4} if higher else {}
    return skfem.DiscreteField(
        jets[:components].reshape(*shape, *points),
        jets[components:].reshape(*shape, dim, *points),
        **{name: np.ones((*shape, *[dim] * order, *points)) for name, order in more.items()},
    )


class Integrand:
    """A function of (u, v, w) that is bilinear in the *jets* (u, ∇u) and (v, ∇v) at each point."""

    def __init__(self, name: str, form: skfem.BilinearForm | Callable, components: int) -> None:
        function = form.form if isinstance(form, skfem.BilinearForm) else form
        if isinstance(function, Form) or not callable(function):
            raise TypeError(f"{name} must be a scikit-fem BilinearForm, not {type(form).__name__}")
        try:
            signature(function).bind("u", "v", "w")
        except TypeError:
            raise ValueError(
                f"{name} must take (u, v, w): write several fields as the components of one"
            ) from None
        self.name, self.function, self.components = name, function, components
        self.title = getattr(function, "__name__", name)

    def tensor(self, w: Parameters, points: Array) -> Array:
        """(cells, points, v's jet, u's jet)."""
        size, shape = self.components * (points.shape[2] + 1), points.shape[:2]
        u, v = np.random.default_rng(0).standard_normal((2, size, *shape))
        with np.errstate(all="ignore"):
            trial = self._trial(u, v, w)
            units = np.eye(size)[:, :, None, None] * np.ones(shape)
            units.flags.writeable = False
            fields = [_field(unit, self.components) for unit in units]
            tensor = np.array([[self.function(a, b, w) for a in fields] for b in fields])
            tensor = tensor.astype(np.result_type(tensor, float), copy=False)
            products = tensor * (v[:, None] * u)
            misses = abs(products.sum(axis=(0, 1)) - trial)
            agrees = misses <= 1e-11 * abs(products).sum(axis=(0, 1))
        if not np.isfinite(trial).all() and not np.isfinite(tensor).all():
            where = place(points[~np.isfinite(trial)][0])
            raise ValueError(f"{self.name} is not finite at {where}")
        if not (agrees & np.isfinite(tensor).all(axis=(0, 1))).all():
            raise ValueError(
                f"{self.name} is not bilinear: at each point it must be linear in u and its "
                "gradient there, and in v and its gradient"
            )
        return np.moveaxis(tensor, (0, 1), (2, 3))

    def _trial(self, u: Array, v: Array, w: Parameters) -> Array:
        """The form on these jets. If that fails, what would make it work names the cause."""
        dim, shape = len(u) // self.components - 1, u.shape[1:]

        def works(components: int, higher: bool) -> bool:
            field = _field(np.ones((components * (dim + 1), *shape)), components, higher)
            try:
                return np.shape(self.function(field, field, w)) == shape
            except Exception:
                return False

        try:
            fields = (_field(each.copy(), self.components) for each in (u, v))
            result = np.asarray(self.function(*fields, w))
            if result.shape != shape or result.dtype.kind not in "biufc":
                raise ValueError(
                    f"{self.name} must give one number at each point, in the shape {shape}, but "
                    f"gives {result.dtype} in the shape {result.shape}"
                )
        except Exception as error:
            if works(self.components, higher=True):
                raise ValueError(
                    f"{self.name} has second or higher derivatives, but may only have values and "
                    "first derivatives"
                ) from None
            for count in dict.fromkeys((dim, 1, 2, 3)):
                if count != self.components and works(count, higher=False):
                    raise ValueError(
                        f"{self.name} does not fit components={self.components}: it seems to be "
                        f"written for components={count}"
                    ) from error
            if "broadcast" in str(error):
                raise ValueError(
                    f"{self.name} has shapes that do not fit ({error}). It gets a few cells at a "
                    "time, so give data by cell as a parameter of Forms, and read them from w"
                ) from error
            raise
        return result
