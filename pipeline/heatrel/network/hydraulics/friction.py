"""Head loss and design flow."""

import numpy as np

from heatrel.core.units import Array

DENSITY_KG_M3 = 975.0
GRAVITY_M_S2 = 9.81


def resistance(length_m: Array, diameter_m: Array, roughness_mm: Array) -> Array:
    """Give s in a head loss of s G² metres at G kg/s, for supply and return together: 2 f L · 8/(π² g ρ² d⁵).

    Darcy and Weisbach, with Shifrinson's f = 0.11 (k/d)^0.25 for rough pipe.
    """
    friction = 0.11 * (roughness_mm / 1000 / diameter_m) ** 0.25
    return np.asarray(2 * friction * length_m * 8 / (np.pi**2 * GRAVITY_M_S2 * DENSITY_KG_M3**2 * diameter_m**5))


def flow_kg_s(heat_gcal_h: Array, temperature_drop_c: float) -> Array:
    """Give the flow that carries Q Gcal/h: G = Q · 10⁶/(3600 ΔT), at a specific heat of 1 kcal per kg and kelvin."""
    return heat_gcal_h * 1e6 / (3600 * temperature_drop_c)
