"""Each benchmark has its full size, and a tiny one at which `make benchmarks` checks that it still runs."""

import os

IS_TINY = bool(os.environ.get("HEATREL_TINY_BENCHMARKS"))


def sized(full, tiny):
    return tiny if IS_TINY else full
