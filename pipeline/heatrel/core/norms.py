"""Normative formulas, as the Nizhnevartovsk heat supply scheme applies SP 124.13330.2012 and RD-7-VEP.

"Unverified" marks a constant in common use that was not checked against the regulation's text.
"""

import numpy as np
from numpy.typing import ArrayLike

from heatrel.core.settings import Norm, Settings
from heatrel.core.units import Array

# Longest restoration time by diameter: 300 mm and below, 400, 500, 600, 700, 800 to 1000, 1200 to 1400.
# A pipe takes the time of the nearest listed size, so the edges lie halfway between them.
SP124_EDGES_M = (0.0, 0.35, 0.45, 0.55, 0.65, 0.75, 1.1, np.inf)
SP124_HOURS = (15.0, 18.0, 22.0, 26.0, 29.0, 40.0, 54.0)
# The longest that a category 2 consumer may be left without heat.
LONGEST_OUTAGE_HOURS = 54.0
# The daily mean outdoor temperature below which heating is on.
HEATING_THRESHOLD_C = 8.0
# The coefficient m of RD-7-VEP's failure flow, for the no-failure probability.
RD7_M_NO_FAILURE = 0.5
# The same coefficient, for availability.
RD7_M_AVAILABILITY = 1.0


def counted_age(age_years: Array, norm: Norm) -> Array:
    """Give the age in years that the norm's formulas take: at least one, and capped where the scheme caps it."""
    age = np.maximum(np.where(np.isnan(age_years), norm.unknown_age_years, age_years), 1.0)
    return np.minimum(age, norm.age_cap_years) if norm.age_cap_years else age


def intensity_per_km_year(age_years: Array, norm: Norm) -> Array:
    """Give the failure rate λ0 (0.1 τ)^(α-1) for a km of single pipe aged τ years. From the Nizhnevartovsk scheme.

    α is 0.8 when young, 1 in mid-life, then 0.5 exp(τ/20); the break points are unverified.
    """
    age = counted_age(age_years, norm)
    young, old = norm.age_bands_years
    alpha = np.where(age <= young, 0.8, np.where(age <= old, 1.0, 0.5 * np.exp(age / 20)))
    with np.errstate(over="ignore"):
        return np.asarray(norm.lambda0 * (0.1 * age) ** (alpha - 1))


def pipes_in_a_km(settings: Settings) -> int:
    """Give the factor that converts the norm's rate, per km of single pipe, to the km that a fitted rate is per."""
    return settings.norm.pipes_per_route if settings.network.rate_counts_both_pipes else 1


def comparable_lambda0(settings: Settings) -> float:
    """Give the normative λ0 in the unit of a fitted one: failures per km of listed length and year."""
    return settings.norm.lambda0 * pipes_in_a_km(settings)


def rd7_ageing_factor(age_years: Array, norm: Norm) -> Array:
    """Give Kc = 3 (n/30)^2.6 at an age of n years. From RD-7-VEP, as recovered from the scheme's printed tables."""
    return 3 * (counted_age(age_years, norm) / 30) ** 2.6


def rd7_flow_per_km_hour(age_years: Array, diameter_m: Array, m: float, norm: Norm) -> Array:
    """Give failures per km and hour: 3e-5 · m · Kc · d^0.208, d in m. From RD-7-VEP, recovered from the same tables."""
    return np.asarray(3e-5 * m * rd7_ageing_factor(age_years, norm) * diameter_m**0.208)


def misi_repair_hours(diameter_m: Array) -> Array:
    """Give the mean hours to restore a pipe of d m: 5.06 + 14.93 d. From MISI, as in the Nizhnevartovsk scheme."""
    return 5.06 + 14.93 * diameter_m


def sokolov_repair_hours(diameter_m: Array, norm: Norm) -> Array:
    """Give the hours to restore a pipe of d m: a [1 + (b + c s) d^1.2]. From Sokolov; unverified.

    s is the distance between sectioning valves, in km.
    """
    return norm.sokolov_a * (1 + (norm.sokolov_b + norm.sokolov_c * norm.valve_spacing_km) * diameter_m**1.2)


def sp124_class(diameter_m: ArrayLike) -> Array:
    """Give each diameter's index into SP124_HOURS."""
    return np.asarray(np.searchsorted(SP124_EDGES_M, np.asarray(diameter_m), side="right") - 1)
