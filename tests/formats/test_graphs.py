import json

import networkx as nx
import pytest
from pytest import approx

import wanplan


@pytest.mark.parametrize(("kind", "back"), [(nx.MultiGraph, 14), (nx.MultiDiGraph, 0)])
def test_graphs_and_their_files_agree(tmp_path, kind, back):
    graph = kind([("a", "b", {"capacity": 10}), ("a", "b", {"capacity": 4})])
    nx.write_graphml(graph, tmp_path / "graphml")
    for key in ("links", "edges"):
        (tmp_path / key).write_text(json.dumps(nx.node_link_data(graph, edges=key)))
    for source in (graph, *tmp_path.iterdir()):
        plan = wanplan.solve(source, {("a", "b"): 99, ("b", "a"): 99})
        assert plan.pairs["carried"].to_list() == approx([14, back])


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "file").write_text('<!DOCTYPE x [<!ENTITY a "b">]><graphml><graph>&a;</graph></graphml>')
    with pytest.raises(wanplan.InputError, match="entities"):
        wanplan.read_network(tmp_path / "file")


def test_topohub_gives_networks_and_their_demands():
    plan = wanplan.solve("topohub:polska", "topohub:sndlib/polska", default_capacity="10G", metric="latency")
    assert plan.pairs.row(0)[:4] == ("Gdansk", "Bydgoszcz", 195, approx(195))
    with pytest.raises(wanplan.InputError, match="Did you mean 'sndlib/polska'"):
        wanplan.read_network("topohub:sndlib/polsk")


def test_the_zoo_loads_as_networkx_reads_it(data):
    files = sorted((data / "topology-zoo/graphml").glob("*.graphml"))
    assert len(files) == 276
    for file in files:
        network, graph = wanplan.read_network(file, default_capacity=0), nx.read_graphml(file)
        assert (len(network.nodes), len(network.links)) == (len(graph), graph.number_of_edges())
        assert network.capacity.sum() == approx(
            sum(s for *_, s in graph.edges(data="LinkSpeedRaw", default=0)) / 1e6
        )


def test_zoo_nodes_answer_to_label_and_id(data):
    file = data / "topology-zoo/graphml/Abilene.graphml"
    plan = wanplan.solve(file, {("New York", "Chicago"): 1, ("0", "1"): 2}, default_capacity=10)
    assert plan.pairs.select("source", "target", "rate").rows() == [("New York", "Chicago", 3)]


def test_mirrored_arcs_of_public_node_link_files_pair_up(data):
    network = wanplan.read_network(data / "nodelink/teal/B4.json")
    assert (len(network.nodes), len(network.links), network.circuit_count) == (12, 38, 19)
