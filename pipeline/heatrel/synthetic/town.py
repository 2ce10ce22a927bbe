"""A synthetic town of any size, with known true parameters: a looped network, two sources and years of records."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Delaunay

from heatrel.core.errors import InputError
from heatrel.core.units import Array, moments_of
from heatrel.network.topology.graph import Tree

DIAMETERS_M = np.array([0.05, 0.08, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1.0])
MEAN_LENGTH_KM, OLDEST_YEARS, WEATHER_YEARS = 0.09, 45, 5
# Failures are this much more frequent than average in mid-January, and as much less in mid-July.
WINTER_EXCESS, MIDWINTER = 0.4, 0.04
BLANK_SHARE, PRESSURE_TEST_SHARE = 0.03, 0.25


@dataclass(frozen=True)
class Truth:
    """`lambda0` and `alpha` are those of the age-only Weibull; repair time is Weibull too."""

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


def draw_network(truth: Truth, rng: np.random.Generator) -> tuple[pd.DataFrame, Array, Array]:
    """Shortest streets from two sources, then tie lines. Returns the pipes, the consumers' nodes and the sources'."""
    n_nodes = truth.segments - truth.loops + 1
    places = rng.random((n_nodes, 2))
    places[:2] = [[0.25, 0.4], [0.75, 0.6]]
    starts, neighbours = Delaunay(places).vertex_neighbor_vertices
    streets = np.c_[np.repeat(np.arange(n_nodes), np.diff(starts)), neighbours]
    streets = streets[streets[:, 0] < streets[:, 1]]
    detour = np.hypot(*(places[streets[:, 0]] - places[streets[:, 1]]).T) * rng.lognormal(0, 0.8, len(streets))
    graph = sparse.csr_matrix((detour, streets.T), (n_nodes, n_nodes))
    distance, before, source = csgraph.dijkstra(graph, False, [0, 1], return_predecessors=True, min_only=True)
    order = np.argsort(distance, kind="stable")
    rank = np.argsort(order)
    is_leaf = ~np.isin(np.arange(n_nodes), before)
    candidates = 2 + np.lexsort((rng.random(n_nodes - 2), ~is_leaf[2:]))
    consumers = np.sort(np.resize(candidates, truth.consumers))
    tree = Tree(rank[np.maximum(before[order], 0)] * (before[order] >= 0), order)
    served = tree.sum_below(np.bincount(rank[consumers], minlength=n_nodes).astype(float))[rank]
    spare = streets[(before[streets[:, 0]] != streets[:, 1]) & (before[streets[:, 1]] != streets[:, 0])]
    if len(spare) <= truth.loops:
        raise InputError(f"{truth.segments} segments are too few for {truth.loops} loops. Ask for fewer loops.")
    merit = served[spare].min(axis=1) * rng.lognormal(0, 0.5, len(spare))
    merit[np.argmax(np.where(source[spare[:, 0]] != source[spare[:, 1]], merit, -1))] = np.inf  # joins the two sources
    ends = np.r_[np.c_[before[2:], np.arange(2, n_nodes)], spare[np.argsort(-merit, kind="stable")[: truth.loops + 1]]]
    length = np.hypot(*(places[ends[:, 0]] - places[ends[:, 1]]).T)
    size = np.searchsorted(DIAMETERS_M, 0.05 * np.sqrt(served[ends].min(axis=1))).clip(max=len(DIAMETERS_M) - 1)
    year = truth.last_year - 1 - rng.integers(0, OLDEST_YEARS, len(ends))
    pipes = {
        "segment_id": [f"S{number}" for number in range(1, len(ends) + 1)],
        "from_node": [f"N{node}" for node in ends[:, 0]],
        "to_node": [f"N{node}" for node in ends[:, 1]],
        "length_km": np.round(np.clip(length / length.mean(), 0.05, 6) * MEAN_LENGTH_KM, 4),
        "diameter_m": DIAMETERS_M[size],
        "installed": year,
        "laying": rng.choice(["duct", "ductless", "overground"], len(ends), p=[0.6, 0.25, 0.15]),
        "network": np.where(DIAMETERS_M[size] >= 0.25, "trunk", "distribution"),
    }
    return pd.DataFrame(pipes), consumers, np.arange(2)


def draw_failures(
    length_km: Array,
    installed: Array,
    window: tuple[float, float],
    lambda0: float,
    alpha: float,
    frailty_variance: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Each failure's pipe and decimal year, by inverting Λ(τ) = (10 λ0/α)(0.1 τ)^α."""
    low, high = ((0.1 * np.maximum(edge - installed, 0)) ** alpha for edge in window)
    frailty = rng.gamma(1 / frailty_variance, frailty_variance, len(low)) if frailty_variance else 1.0
    pipe = np.repeat(np.arange(len(low)), rng.poisson(frailty * length_km * 10 * lambda0 / alpha * (high - low)))
    return pipe, installed[pipe] + 10 * rng.uniform(low[pipe], high[pipe]) ** (1 / alpha)


def _incidents(pipes: pd.DataFrame, truth: Truth, rng: np.random.Generator) -> pd.DataFrame:
    window, installed = (truth.last_year + 1 - truth.years, truth.last_year + 1), pipes["installed"].to_numpy() + 0.5
    peak = truth.lambda0 * (1 + WINTER_EXCESS)
    pipe, when = draw_failures(
        pipes["length_km"].to_numpy(), installed, window, peak, truth.alpha, truth.frailty_variance, rng
    )
    kept = rng.random(len(when)) * (1 + WINTER_EXCESS) < 1 + WINTER_EXCESS * np.cos(2 * np.pi * (when - MIDWINTER))
    tested = ~kept & (rng.random(len(when)) < PRESSURE_TEST_SHARE) & (np.floor(when) + 0.5 > installed[pipe])
    when = np.where(tested, np.floor(when) + rng.uniform(0.5, 0.6, len(when)), when)
    detected = moments_of(when).astype("datetime64[m]")
    minutes = np.ceil(60 * truth.repair_scale_hours * rng.weibull(truth.repair_shape, len(when))).astype(
        "timedelta64[m]"
    )
    table = pd.DataFrame(
        {
            "detected_at": detected,
            "segment_id": pipes["segment_id"].to_numpy()[pipe],
            "kind": np.where(tested, "pressure_test", "failure"),
            "restored_at": detected + minutes,
        }
    )
    table.loc[rng.random(len(table)) < BLANK_SHARE, "segment_id"] = None
    table = table[kept | tested].sort_values("detected_at", kind="stable", ignore_index=True)
    return table.assign(incident_id=[f"I{number}" for number in range(1, len(table) + 1)])


def _weather(truth: Truth, rng: np.random.Generator) -> pd.DataFrame:
    days = pd.date_range(f"{truth.last_year + 1 - WEATHER_YEARS}-01-01", f"{truth.last_year}-12-31")
    spells = np.convolve(rng.normal(size=len(days) + 6), np.ones(7) / np.sqrt(7), "valid")
    winter = np.cos(2 * np.pi * (days.dayofyear - 15) / 365.25)
    return pd.DataFrame(
        {
            "date": days.strftime("%Y-%m-%d"),
            "temperature_c": np.round(-2 - 18 * winter + (4.5 + 1.5 * winter) * spells, 1),
        }
    )


def _described(truth: Truth) -> dict[str, str]:
    return {
        "heatrel.toml": f"# A synthetic town, made by `heatrel simulate`.\n"
        f"[records]\nstart = {truth.last_year + 1 - truth.years}-01-01\n"
        f'end = {truth.last_year + 1}-01-01\n\n[report]\ntitle = "Synthetic town"\nsynthetic = true\n',
        "truth.toml": "# The true parameters of this synthetic town. lambda0 and alpha are those of the failure model\n"
        "# `weibull`; repair_shape and repair_scale_hours are those of the repair model `weibull`.\n"
        + "".join(f"{name} = {value}\n" for name, value in asdict(truth).items()),
        "README.md": (
            "# Synthetic town\n\nEvery record here is synthetic, made by `heatrel simulate`. "
            "`truth.toml` holds the true parameters.\n"
        ),
    }


def town_files(truth: Truth) -> dict[str, str]:
    """The text of each file, by its path in the workspace."""
    if truth.segments - truth.loops < 8:
        raise InputError("A town needs at least 8 more segments than loops.")
    rng = np.random.default_rng(truth.seed)
    pipes, consumer_nodes, source_nodes = draw_network(truth, rng)
    incidents, numbers = _incidents(pipes, truth, rng), np.arange(1, truth.consumers + 1)
    use = rng.choice(["home", "hospital", "works"], truth.consumers, p=[0.88, 0.02, 0.1])
    consumers = {
        "consumer_id": [f"C{number}" for number in numbers],
        "node": [f"N{node}" for node in consumer_nodes],
        "name": [f"Synthetic {kind} {number}" for kind, number in zip(use, numbers, strict=True)],
        "load_gcal_h": np.round(rng.lognormal(-1.2, 0.7, truth.consumers), 3),
        "category": np.where(use == "hospital", 1, 2),
        "min_indoor_c": np.where(use == "works", 8, 12),
    }
    sources = {
        "source_id": ["West", "East"],
        "node": [f"N{node}" for node in source_nodes],
        "standby": ["cold_repairable", "none"],
    }
    tables = {
        "synthetic_segments.csv": pipes,
        "synthetic_consumers.csv": pd.DataFrame(consumers),
        "synthetic_sources.csv": pd.DataFrame(sources).assign(failure_rate_per_hour=[1e-5, 4e-6], repair_hours=72),
        "synthetic_weather.csv": _weather(truth, rng),
    }
    for year in range(truth.last_year + 1 - truth.years, truth.last_year + 1):
        rows = incidents[incidents["detected_at"].dt.year == year]
        repaired = rows[rows["kind"] == "failure"].rename(columns={"detected_at": "started_at"})
        tables[f"incidents/synthetic_incidents_{year}.csv"] = rows[["incident_id", "detected_at", "segment_id", "kind"]]
        tables[f"recoveries/synthetic_recoveries_{year}.csv"] = repaired[["incident_id", "started_at", "restored_at"]]
    written = {"index": False, "date_format": "%Y-%m-%d %H:%M", "lineterminator": "\n"}
    return {f"inbox/{name}": table.to_csv(**written) for name, table in tables.items()} | _described(truth)
