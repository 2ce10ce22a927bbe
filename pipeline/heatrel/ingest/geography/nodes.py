"""Find the nodes from where the drawn lines meet. Typed node names are only labels: they repeat, and have typos."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from heatrel.core.settings import Network
from heatrel.core.trees import adjacency, components
from heatrel.core.units import Array


@dataclass(frozen=True)
class Nodes:
    """The nodes of a drawn network."""

    ends: Array  # the two node names of each line
    places: pd.DataFrame  # `x` and `y` in metres, by node name
    of_label: pd.Series  # the node of each label that occurs at only one
    repeated_labels: list[str]  # the labels that occur at several nodes


def line_ends(lines: Array) -> Array:
    """Give the first and the last vertex of each line, in an array of shape (lines, 2 ends, 2 coordinates)."""
    xy, line = shapely.get_coordinates(shapely.line_merge(lines), return_index=True)
    first = np.searchsorted(line, np.arange(len(lines)))
    return np.stack([xy[first], xy[np.r_[first[1:], len(xy)] - 1]], axis=1)


def _close_pairs(xy: Array, within_m: float) -> Array:
    return np.asarray(KDTree(xy).query_pairs(within_m, output_type="ndarray"))


def _is_drawn_backward(spots: Array, labels: Array) -> Array:
    """Give a mask of the lines that are drawn from their `to_node` to their `from_node`.

    `spots` numbers the location of each line's two ends, and `labels` their labels (-1 for none). Each line is oriented
    by a vote: its labels go to the ends at which more lines have them.
    """
    straight = spots * (labels.max() + 2) + labels
    crossed = spots[:, ::-1] * (labels.max() + 2) + labels
    votes = pd.Series(np.r_[straight[labels >= 0], crossed[labels >= 0]]).value_counts()
    backward, forward = (
        votes.reindex(keys.ravel(), fill_value=0).to_numpy().reshape(-1, 2).sum(axis=1) for keys in (crossed, straight)
    )
    return np.asarray(backward > forward)


def _links_by_label(xy: Array, labels: Array, reach_m: float) -> Array:
    """Give the pairs of ends that have the same label and lie within `reach_m`, to close gaps in the drawing."""
    named = np.flatnonzero(labels >= 0)
    # The label is a third coordinate, scaled so that ends with different labels are always out of reach.
    return np.asarray(named[_close_pairs(np.c_[xy[named], labels[named] * 2 * reach_m], reach_m)]).reshape(-1, 2)


def nodes_of(lines: Array, labels: Array, network: Network) -> Nodes:
    """Group the lines' ends into named nodes. `labels` has each line's `from_node` and `to_node`; NaN if missing.

    Ends are one node if they lie within `network.snap_m`, or share a label and lie within `network.reach_m`. A node
    with no label is named for its coordinates, and repeated names are numbered.
    """
    xy = line_ends(lines).reshape(-1, 2)
    codes, names = pd.factorize(labels.ravel())
    spots = components(adjacency(len(xy), *_close_pairs(xy, network.snap_m).T))
    is_backward = _is_drawn_backward(spots.reshape(-1, 2).astype(np.int64), codes.reshape(-1, 2))
    order = np.arange(len(xy)) ^ np.repeat(is_backward, 2)  # swaps the two ends of such a line
    xy = xy[order]

    links = np.r_[_close_pairs(xy, network.snap_m), _links_by_label(xy, codes, network.reach_m)]
    ends = pd.DataFrame(
        {
            "node": components(adjacency(len(xy), *links.T)),
            "label": np.r_[names, [None]][codes],
            "x": xy[:, 0],
            "y": xy[:, 1],
        }
    )

    places = (
        ends.sort_values(["x", "y"])
        .groupby("node", sort=False)
        .agg(label=("label", "first"), x=("x", "first"), y=("y", "first"))
    )
    name = places["label"].fillna(places["x"].map("{:.0f}".format) + ";" + places["y"].map("{:.0f}".format))
    name = name.where(~name.duplicated(keep=False), name + " #" + (name.groupby(name).cumcount() + 1).astype(str))
    uses = ends.dropna().drop_duplicates(["label", "node"])
    is_repeated = uses["label"].duplicated(keep=False)
    return Nodes(
        ends["node"].map(name).to_numpy().reshape(-1, 2),
        places.set_axis(name)[["x", "y"]],
        uses[~is_repeated].set_index("label")["node"].map(name),
        sorted(set(uses["label"][is_repeated])),
    )
