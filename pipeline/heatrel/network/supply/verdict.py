"""Each consumer's verdict by one method: `meets`, `misses` or `unproven`.

1. `methods.py` gives each pipe's expected failures and repair time. `risks.py` sums them along each consumer's path
   and tests the sums against the norm. A consumer that fails this test `misses`.
2. `doubts.py` says, for each `Doubt`, which consumers it concerns and, for most doubts, the risks in its worst case.
3. A doubt bears on each consumer that it concerns, unless it has a worst case in which that consumer surely meets the
   norm. "Surely" means at the estimates and, if the method has random draws, in at least `SURE_ENOUGH` of them.
4. A consumer that does not miss is `unproven` if any doubt bears on it. The first in the order of `Doubt` is reported.
5. Every other consumer `meets`.

`consumers.py` puts the verdicts in the `consumers` table. `network_model.py` describes the inputs.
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
    """Everything that one method's verdicts follow from.

    `risks` are the estimates.
    `uncertainty` is None for a method that has no draws.
    `p_meets_at_worst` maps each doubt that has a worst case to each consumer's chance of meeting the norm in it.
    `bears_on` maps each doubt that arose, in the order of `Doubt`, to a mask over `buildings` of those it bears on.
    """

    method: Method
    risks: Risks
    uncertainty: Uncertainty | None
    p_meets_at_worst: dict[Doubt, Array]
    bears_on: dict[Doubt, Array]


def judge(network: NetworkModel, method: Method, tables: Tables, replaced: Array | None = None) -> Judgement:
    """Work out each consumer's risks by `method`, their uncertainty, and the doubts that bear on them.

    `replaced` lists the rows of the pipes that `method` already takes as new. The limits at the forecast horizon
    (`uncertainty.later`) take no account of them.
    """
    risks = risks_of(network, method)
    concerns = {doubt: concern for doubt in Doubt if (concern := concern_of(doubt, risks, method, tables))}
    worst_cases = {doubt: concern.worst for doubt, concern in concerns.items() if concern.worst}
    uncertainty = uncertainty_of(network, method, [risks, *worst_cases.values()], replaced)

    # The first row of `p_meets` belongs to `risks`. Without draws, a worst case either meets the norm or does not.
    chances = uncertainty.p_meets[1:] if uncertainty else [worst.meets_norm * 1.0 for worst in worst_cases.values()]
    p_meets_at_worst = dict(zip(worst_cases, chances, strict=True))

    # Start from all whom a doubt concerns, then clear those who surely meet the norm in its worst case.
    bears_on = {doubt: concern.consumers for doubt, concern in concerns.items()}
    for doubt, worst in worst_cases.items():
        is_sure = worst.meets_norm & (p_meets_at_worst[doubt] >= SURE_ENOUGH)
        bears_on[doubt] = bears_on[doubt] & ~is_sure
    return Judgement(method, risks, uncertainty, p_meets_at_worst, bears_on)


def verdicts(judgement: Judgement, meets_norm: pd.Series) -> pd.DataFrame:
    """Give the `verdict` and `doubt` columns, with a row for each consumer.

    `meets_norm` is null for a consumer with no known path. A doubt always bears on that one, so it is `unproven`.
    `doubt` is null unless the verdict is `unproven`.
    """
    misses = meets_norm.eq(False).fillna(False).to_numpy(bool)
    # 0 stands for no doubt, 1 for the first of `bears_on`, and so on.
    first_doubt = np.select(list(judgement.bears_on.values()), range(1, len(judgement.bears_on) + 1))
    first_doubt[misses] = 0
    # Positions in the list of three verdicts below.
    verdict = np.select([misses, first_doubt > 0], [0, 1], default=2)
    return pd.DataFrame(
        {
            "verdict": repeated_text(["misses", "unproven", "meets"], verdict),
            "doubt": repeated_text([None, *judgement.bears_on], first_doubt),
        }
    )
