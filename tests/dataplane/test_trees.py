import random
from ipaddress import IPv4Network

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.dataplane.test_ospf import VERSION_1
from wanplan.dataplane.ospf.encoding import Change, FlowCosts, decoded, encoded
from wanplan.dataplane.ospf.trees import Area
from wanplan.model.ospf import RouterLink

ANY = IPv4Network("0.0.0.0/0")


def random_area(draws):
    graph = nx.connected_watts_strogatz_graph(12, 4, 0.4, seed=draws.randrange(1000))
    routers = {f"1.0.0.{node}": [] for node in graph}
    for at, ends in enumerate(graph.edges):
        for side, (near, far) in enumerate((ends, ends[::-1])):
            routers[f"1.0.0.{near}"].append(
                RouterLink(1, f"1.0.0.{far}", f"10.0.{at}.{side}", draws.randint(1, 3))
            )
    return Area(routers)


def random_flow(area, draws):
    changes = (Change(*arc[:3], arc.cost, draws.choice([1, 65535])) for arc in draws.sample(area.arcs, 12))
    return FlowCosts(ANY, ANY, "1.0.0.0", 100, tuple(changes))


@pytest.mark.parametrize("seed", range(30))
def test_no_moment_of_an_ordered_change_has_a_loop(seed):
    draws = random.Random(seed)
    area = random_area(draws)
    agents = {each for each in area.routers if draws.random() < 0.9}
    flows = [random_flow(area, draws), random_flow(area, draws)]
    normal = area.next_hops(flows[0]._replace(changes=()))
    now = dict(normal)
    for tree in (*(area.tree(each, agents) for each in flows), area.normal_tree(flows[0])):
        for router in sorted(agents, key=lambda each: (tree.depth[each], draws.random())):
            now[router] = [tree.hops[router]] if tree.hops[router] else normal[router]
            assert nx.is_directed_acyclic_graph(nx.DiGraph(arc[:2] for own in now.values() for arc in own))


def test_version_1_reads_and_writes_as_documented():
    flow, serial = decoded(VERSION_1)
    assert (*map(str, flow[:4]), serial) == ("10.1.0.0/16", "10.2.0.0/16", "10.255.0.2", "10", 9)
    assert (
        flow.changes[0] == ("10.255.0.1", "10.255.0.2", "10.254.0.1", 10, 65535)
        and encoded(flow, 9) == VERSION_1
    )


@settings(derandomize=True, deadline=None)
@given(st.integers(0, len(VERSION_1)), st.binary(max_size=6), st.integers(0, 6))
def test_a_damaged_body_is_refused_or_is_another_sound_one(at, more, dropped):
    body = VERSION_1[:at] + more + VERSION_1[at + dropped :]
    try:
        flow, serial = decoded(body)
    except ValueError:
        assert body != VERSION_1
    else:
        assert encoded(flow, serial) == body
