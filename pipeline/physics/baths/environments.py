"""The spectral density of a QuTiP environment that is known only over a range."""

from typing import Any

import numpy as np

from ...functions.tables import Table

_ROWS = 4000
_MOST_PHASE = 4e4  # the highest frequency × the longest time of a correlation function


def spectral_density_of(environment: Any) -> Any:
    """A table where QuTiP would extrapolate a spline or transform without end; else its J."""
    # Only these private splines tell arrays from functions, which hold beyond their wMax too.
    spline: Any = getattr(environment, "_sd", None) or getattr(environment, "_ps", None)
    if hasattr(spline, "x"):
        given = spline.x[spline.x >= 0]
        places = np.linspace(0, len(given) - 1, max(_ROWS // len(given), 1) * (len(given) - 1) + 1)
        omega = np.interp(places, np.arange(len(given)), given)
        values = environment.spectral_density(omega)
        # Ripples between the given values are QuTiP's; a negative given value is the user's.
        is_ripple = (places % 1 > 1e-9) | (values > -1e-9 * values.max())
        values = np.where(is_ripple, values.clip(0), values)
    elif longest := getattr(environment, "tMax", None):
        top = 16 / longest
        while True:
            omega = np.linspace(0, top, max(_ROWS, int(top * longest)) + 1)[1:]
            values = environment.spectral_density(omega).clip(0)
            has_ended = values[len(values) // 2 :].max() < 1e-4 * values.max()
            if has_ended or (top := 2 * top) * longest > _MOST_PHASE:
                break
    else:
        return environment.spectral_density
    return Table(rows=np.column_stack([omega, values]), columns=[0, 1])
