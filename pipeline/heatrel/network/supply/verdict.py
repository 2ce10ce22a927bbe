"""Each consumer's verdict by one method: `meets`, `misses` or `unproven`.

1. `risks.py` gives the estimates. A consumer whose estimates fail the norm `misses`.
2. `doubts.py` says, for each `Doubt`, whom it concerns and the worst that it could hide.
3. A doubt bears on a consumer who would not surely meet the norm in that worst case. That consumer is `unproven`.
4. Everyone else `meets`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from heatrel.core.columns import repeated_text
from heatrel.core.doubts import Doubt
from heatrel.core.units import Array
from heatrel.network.supply.doubts import concern_of
from heatrel.network.supply.methods import Method
from heatrel.network.supply.network_model import NetworkModel, Tables
from heatrel.network.supply.risks import Risks, risks_of
from heatrel.network.supply.uncertainty import Uncertainty, uncertainty_of

# A pass is sure if at least this share of the draws meet the norm.
SURE_ENOUGH = 0.9


class Judgement(NamedTuple):
    """All that one method's verdicts follow from.

    `uncertainty` is None for a method that has no draws; its first row of `p_meets` is that of `risks`.
    `bears_on` has the consumers that each doubt bears on, as a mask over `buildings`, the gravest doubt first.
    """

    method: Method
    risks: Risks
    uncertainty: Uncertainty | None
    bears_on: dict[Doubt, Array]


def judge(network: NetworkModel, method: Method, tables: Tables, replaced: Array | None = None) -> Judgement:
    """Work out each consumer's risks by `method`, their uncertainty, and the doubts that bear on them.

    `replaced` lists the pipes that `method` already takes as new. The limits at the horizon take no account of them.
    """
    risks = risks_of(network, method)
    concerns = {doubt: concern for doubt in Doubt if (concern := concern_of(doubt, risks, method, tables))}
    worst_cases = {doubt: concern.worst for doubt, concern in concerns.items() if concern.worst}
    uncertainty = uncertainty_of(network, method, [risks, *worst_cases.values()], replaced)

    bears_on = {doubt: concern.consumers for doubt, concern in concerns.items()}
    for row, (doubt, worst) in enumerate(worst_cases.items(), start=1):
        is_sure = worst.meets_norm
        if uncertainty:
            is_sure = is_sure & (uncertainty.p_meets[row] >= SURE_ENOUGH)
        bears_on[doubt] = bears_on[doubt] & ~is_sure
    return Judgement(method, risks, uncertainty, bears_on)


def verdicts(judgement: Judgement, meets_norm: pd.Series) -> pd.DataFrame:
    """The `verdict` and `doubt` columns. `meets_norm` is empty for a consumer with no path, who always has a doubt."""
    misses = meets_norm.eq(False).fillna(False).to_numpy(bool)
    # 0 stands for no doubt, 1 for the first of `bears_on`, and so on.
    first_doubt = np.select(list(judgement.bears_on.values()), range(1, len(judgement.bears_on) + 1))
    first_doubt[misses] = 0
    verdict = np.select([misses, first_doubt > 0], [0, 1], default=2)
    return pd.DataFrame(
        {
            "verdict": repeated_text(["misses", "unproven", "meets"], verdict),
            "doubt": repeated_text([None, *judgement.bears_on], first_doubt),
        }
    )
