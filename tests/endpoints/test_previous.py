import polars as pl
import pytest

import wanplan
from tests.endpoints.judge import flows_of, random_flows, routed, spare
from tests.endpoints.test_assign import THREE_WAYS


def links_by_flow(links, flows, result):
    return dict(routed(links, flows, result).select("flow", "links").rows())


@pytest.mark.parametrize("tunnels", ["any", "disjoint:4"])
@pytest.mark.parametrize("seed", range(8))
def test_where_nothing_has_changed_nothing_moves(seed, tunnels, tmp_path):
    links, flows = random_flows(seed, 5000)
    first = wanplan.assign(links, flows, tunnels=tunnels)
    first.write(tmp_path, report=False)
    shuffled = flows.sample(fraction=1.0, shuffle=True, seed=1)
    again = wanplan.assign(links, shuffled, tunnels=tunnels, previous=tmp_path)
    assert again.moved == 0
    assert again.assignment.sort("flow").equals(first.assignment.sort("flow"))


@pytest.mark.parametrize("tunnels", ["any", "disjoint:4"])
@pytest.mark.parametrize("seed", range(8))
def test_after_a_failure_only_what_must_move_does(seed, tunnels):
    links, flows = random_flows(seed, 4000, total=500)
    first = wanplan.assign(links, flows, tunnels=tunnels)
    failed = first.links.sort("load")["link"][-1]
    after = wanplan.assign(links, flows, tunnels=tunnels, previous=first, fail=failed)
    rows = routed(links, flows, after).with_columns(before=routed(links, flows, first)["links"])
    assert not rows["links"].str.split("|").list.contains(failed).any()
    changed = rows.filter(pl.col("before").is_not_null(), pl.col("before").ne_missing(pl.col("links")))
    assert after.moved == changed["links"].count()
    assert after.summary["changes"]["dropped"]["flows"] == changed["links"].null_count()
    for number in (1, 2, 3):  # one whose tunnel stands leaves it only if higher classes have taken its room
        bystanders = changed.filter(
            ~pl.col("before").str.split("|").list.contains(failed), pl.col("class") == number
        )
        own = rows.filter(pl.col("class") == number, ~pl.col("before").str.split("|").list.contains(failed))
        unmoved = pl.concat([rows.filter(pl.col("class") < number), own.with_columns(links="before")])
        assert bystanders.is_empty() or min(spare(links, unmoved).values()) < 0


def test_a_displaced_flow_takes_spare_room_before_that_of_a_lower_class():
    flows = flows_of(("a", "b", 8, 1), ("a", "b", 8, 2))
    first = wanplan.assign(THREE_WAYS, flows)
    assert links_by_flow(THREE_WAYS, flows, first) == {"f0": "fast", "f1": "safe"}
    after = wanplan.assign(THREE_WAYS, flows, previous=first, fail="fast")
    assert links_by_flow(THREE_WAYS, flows, after) == {"f0": "cheap", "f1": "safe"}
    assert after.assignment["tunnel"].to_list() == [2, first.assignment["tunnel"][1]]
    worse = wanplan.assign(THREE_WAYS, flows, previous=after, fail="fast,cheap")
    assert links_by_flow(THREE_WAYS, flows, worse) == {"f0": "safe", "f1": None}
    repaired = wanplan.assign(THREE_WAYS, flows, previous=worse)
    assert repaired.tunnels["tunnel"].max() == 3 and "up again: 'fast', 'cheap'" in repaired.warnings[0]
    assert links_by_flow(THREE_WAYS, flows, repaired) == {"f0": "fast", "f1": "safe"}


@pytest.mark.parametrize(("latency", "link"), [(0.95, "fast"), (0.8, "safe")])
def test_a_flow_moves_only_for_a_much_better_path(latency, link):
    flows, links = (
        flows_of(("a", "b", 1)),
        THREE_WAYS.with_columns(latency=pl.Series([1, latency, 9], dtype=float)),
    )
    after = wanplan.assign(links, flows, previous=wanplan.assign(THREE_WAYS, flows))
    assert (after.tunnels["links"][0], after.moved) == (link, int(link != "fast"))


def test_flows_move_where_that_makes_room_for_more():
    links = pl.DataFrame({"link": list("xyz"), "source": list("aac"), "target": list("bcb"), "capacity": 10})
    links = links.with_columns(latency=pl.Series([2, 1, 1]), directed=True)
    first = wanplan.assign(links, flows_of(*[("a", "b", 1)] * 10), fail="x")
    after = wanplan.assign(links, flows_of(*[("a", "b", 1)] * 10, *[("a", "c", 1)] * 4), previous=first)
    assert (after.carried, after.moved) == (14, 4)


def test_a_flow_that_changed_its_sites_or_limits_or_is_new_gets_a_fitting_tunnel():
    first = wanplan.assign(THREE_WAYS, flows_of(("a", "b", 1), ("a", "b", 1)))
    flows = flows_of(("b", "a", 1), ("a", "b", 1, 2), ("a", "b", 1))
    after = wanplan.assign(THREE_WAYS, flows, previous=first, policy="2=min_availability=99.99", fail="cheap")
    assert links_by_flow(THREE_WAYS, flows, after) == {"f0": "fast", "f1": "safe", "f2": "fast"}
    assert [each["flows"] for each in after.summary["changes"].values()] == [0, 2, 0, 1]


def test_a_folder_that_is_no_assignment_or_is_damaged_is_refused(tmp_path):
    flows = flows_of(("a", "b", 1))
    with pytest.raises(wanplan.InputError, match=r"holds no assignment\.parquet"):
        wanplan.assign(THREE_WAYS, flows, previous=tmp_path)
    wanplan.assign(THREE_WAYS, flows).write(tmp_path, report=False)
    (tmp_path / "tunnels.csv").write_text("tunnel,source,target,links\n5,a,b,fast\n")
    with pytest.raises(wanplan.InputError, match="row 1: tunnel '0' is not in"):
        wanplan.assign(THREE_WAYS, flows, previous=tmp_path)
