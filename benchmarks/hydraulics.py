"""All single failures of a synthetic network with 200 long loops, by heatrel and, on a sample, by EPANET.

Needs `pip install owa-epanet`. EPANET is given the looped core with each branch as one emitter, as well as the whole
network.
"""

import resource
import tempfile
import time

import numpy as np
import pandas as pd
from epanet import toolkit as en

from heatrel.core.settings import Hydraulics
from heatrel.network.hydraulics import friction
from heatrel.network.hydraulics.design import design_state
from heatrel.network.hydraulics.failures import every_failure, section_shares
from heatrel.network.topology.routes import graph_of
from heatrel.synthetic.town import draw_network
from heatrel.synthetic.truth import Truth
from sizes import sized

SEGMENTS = sized(20_000, 400)
LOOPS = sized(200, 4)
SAMPLE = sized(40, 2)


def epanet_seconds(ends, resistance, sources, head_m, emitters, failed):
    """Seconds for one failure, and each one's heads. With Chezy-Manning the loss goes as the flow squared."""
    project = en.createproject()
    with tempfile.TemporaryDirectory() as folder:
        en.init(project, f"{folder}/report", "", en.LPS, en.CM)
        nodes = np.unique(ends)
        for node in np.setdiff1d(nodes, sources):
            en.setnodevalue(project, en.addnode(project, f"n{node}", en.JUNCTION), en.EMITTER, float(emitters[node]))
        for node in sources:
            en.setnodevalue(project, en.addnode(project, f"n{node}", en.RESERVOIR), en.ELEVATION, head_m)
        # EPANET's own law in feet, for d = 1 ft and n = 0.01, gives the length that has our resistance.
        per_foot = (4 * 0.01 / (1.49 * np.pi)) ** 2 * 0.25**-1.333
        for number, ((first, second), each) in enumerate(zip(ends, resistance, strict=True)):
            link = en.addlink(project, f"p{number}", en.PIPE, f"n{first}", f"n{second}")
            en.setpipedata(project, link, float(each * 28.317**2 / per_foot), 304.8, 0.01, 0)
        en.setoption(project, en.ACCURACY, 1e-5)
        index = [en.getnodeindex(project, f"n{node}") for node in nodes]
        heads = []
        seconds = 0.0
        en.openH(project)
        for pipe in failed.tolist():
            started = time.perf_counter()
            en.setlinkvalue(project, pipe + 1, en.INITSTATUS, 0)
            en.initH(project, en.NOSAVE)
            en.runH(project)
            en.setlinkvalue(project, pipe + 1, en.INITSTATUS, 1)
            seconds += time.perf_counter() - started
            heads.append([en.getnodevalue(project, at, en.HEAD) for at in index])
        en.closeH(project)
        en.deleteproject(project)
    return seconds / len(failed), np.array(heads).T


def main():
    rng = np.random.default_rng(1)
    load_gcal_h = rng.lognormal(-2.5, 0.7, SEGMENTS // 4)
    town = draw_network(Truth(segments=SEGMENTS, consumers=len(load_gcal_h), loops=LOOPS), load_gcal_h, rng)
    pipes = town.pipes.assign(roughness_mm=np.nan)
    graph = graph_of(pipes, pd.Series(["N0", "N1"]), pd.Series([f"N{node}" for node in town.consumer_nodes]))
    sources = pd.DataFrame({"capacity_gcal_h": [np.nan] * 2, "head_m": np.nan})
    started = time.perf_counter()
    design = design_state(graph, pipes, 2 * load_gcal_h, sources, Hydraulics())
    sections = graph.sections
    short = pd.concat(every_failure(design, graph, sections, np.full(2, np.inf)))
    ours = time.perf_counter() - started
    n = len(design.pipes)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"heatrel: {n} failures in {ours:.1f} s, {peak_gb:.2f} GB; {short['supply_share'].isna().sum()} unconverged")

    sample = rng.choice(n, SAMPLE, replace=False)
    circuit = design.circuit
    head_m = float(design.source_head_m[0])
    emitters = design.taken_kg_s / np.sqrt(design.head_m)
    seconds, heads = epanet_seconds(circuit.ends, circuit.resistance, circuit.sources, head_m, emitters, sample)
    theirs = np.sqrt(np.clip(heads / design.head_m[:, None], 0, None))
    differ = np.abs(theirs - section_shares(design, sections, design.pipes[sample]).share).max()
    print(f"EPANET, looped core alone: {seconds * n:.1f} s; shares differ by at most {differ:.1e}")
    resistance = friction.resistance(
        pipes["length_km"].to_numpy() * 1000, pipes["diameter_m"].to_numpy(), np.array(0.5)
    )
    emitters = np.bincount(graph.consumers, friction.flow_kg_s(2 * load_gcal_h, 80), graph.n_nodes) / np.sqrt(
        head_m / 2
    )
    seconds, _ = epanet_seconds(graph.ends, resistance, graph.sources, head_m, emitters, design.pipes[sample])
    print(f"EPANET, whole network: {seconds * n:.1f} s; heatrel takes {ours / (seconds * n):.3f} of that")


if __name__ == "__main__":
    main()
