"""The true parameters of a synthetic town."""

from dataclasses import dataclass

import numpy as np

from heatrel.core.units import Array

FAULTS = {
    "overwritten": "half the failures on pipes over 15 years old end in replacement, and the old row is lost",
    "addresses": "60% of the failures have an address for a segment",
    "small_ids": "most failures on pipes of 100 mm and less name no segment",
    "silent_branches": "the journal leaves out whole branches, about 40% of the length",
    "trunk_only": "the journal leaves out all pipes under 150 mm",
    "leaks": "70% of the failures cut nobody off, and have an outage of zero",
    "improving": "the share of failures that are reported grows from 35% to 100%",
    "cold_days": "the rate rises by 5% for each degree colder",
    "bathtub": "young pipes fail more than middle-aged ones, and old ones far more",
}
# With the fault "leaks": the share of failures that cut off supply.
INTERRUPTING_SHARE = 0.3


@dataclass(frozen=True)
class Truth:
    """The size of a synthetic town, and the true parameters of its failures and repairs.

    `lambda0` and `alpha` are those of the age-only Weibull. Repair time is Weibull too. Both hold at a diameter of 100
    mm; `diameter_ratio` and `repair_diameter_ratio` multiply the rate and the repair time for each doubling of
    diameter. `faults` are keys of FAULTS.
    """

    segments: int = 1200
    consumers: int = 300
    loops: int = 8
    years: int = 20
    last_year: int = 2025
    seed: int = 1
    lambda0: float = 0.12
    alpha: float = 1.8
    frailty_variance: float = 0.8
    repair_shape: float = 1.3
    repair_scale_hours: float = 11.0
    diameter_ratio: float = 1.0
    repair_diameter_ratio: float = 1.0
    faults: tuple[str, ...] = ()

    @property
    def window(self) -> tuple[float, float]:
        """The start and end of the records, in decimal years."""
        return self.last_year + 1 - self.years, self.last_year + 1

    @property
    def hazards(self) -> list[tuple[float, float]]:
        """The (λ0, α) of each Weibull term. A pipe's failure intensity is their sum."""
        if "bathtub" in self.faults:
            return [(0.45 * self.lambda0, 0.5), (0.6 * self.lambda0, 1.0), (0.012 * self.lambda0, 5.0)]
        return [(self.lambda0, self.alpha)]

    def rate_ratio(self, diameter_m: Array) -> Array:
        """Give the failure rate at these diameters, relative to that at 100 mm."""
        return np.asarray(self.diameter_ratio ** np.log2(diameter_m / 0.1))

    def repair_scale(self, diameter_m: Array) -> Array:
        """Give the Weibull scale of the repair time at these diameters, in hours."""
        return np.asarray(self.repair_scale_hours * self.repair_diameter_ratio ** np.log2(diameter_m / 0.1))
