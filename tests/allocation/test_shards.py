import itertools
import json

import networkx as nx
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import wanplan
from benchmarks.partition import shards_of
from tests.cli.test_commands import EXAMPLES, run
from wanplan import partition


def judged(table, before, placement, servers, memory=np.inf, tolerance=0.05):
    """The size of the new copies."""
    rows = placement.join(table.drop("server"), "shard")
    assert rows.group_by("shard").agg(pl.sum("share"))["share"].to_list() == pytest.approx([1] * len(table))
    own = rows.group_by("server").agg((pl.col("load") * pl.col("share")).sum(), pl.sum("size"))
    assert sorted(own["server"]) == list(range(servers)) and own["size"].max() <= memory + 1e-6
    assert (own["load"] * servers / table["load"].sum() - 1).abs().max() <= tolerance + 1e-8
    return rows.join(before, ["shard", "server"], how="anti")["size"].sum()


def least_by_brute_force(loads, sizes, homes, memory):
    """Over each shard's set of three servers.

    Loads are whole, and so is a band of 10% about a mean of 100.
    """
    sets = [each for count in (1, 2, 3) for each in itertools.combinations(range(3), count)]
    choices = sorted(
        itertools.product(sets, repeat=len(loads)), key=lambda choice: cost(choice, sizes, homes)
    )
    for choice in choices:
        if all(
            sum(size for size, own in zip(sizes, choice, strict=True) if server in own) <= memory
            for server in range(3)
        ):
            graph = nx.DiGraph([(f"shard{at}", server) for at, own in enumerate(choice) for server in own])
            graph.add_nodes_from((f"shard{at}", {"demand": -load}) for at, load in enumerate(loads))
            graph.add_nodes_from(
                [*((server, {"demand": 90}) for server in range(3)), ("rest", {"demand": 30})]
            )
            graph.add_edges_from(((server, "rest") for server in range(3)), capacity=20)
            try:
                nx.network_simplex(graph)
                return cost(choice, sizes, homes)
            except nx.NetworkXUnfeasible:
                pass
    return None


def cost(choice, sizes, homes):
    return sum(size * len(set(own) - {home}) for size, own, home in zip(sizes, choice, homes, strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_one_part_moves_the_least_there_is(seed):
    draws = np.random.default_rng(seed)
    loads, sizes, homes = (
        draws.multinomial(300, draws.dirichlet([1] * 4)).tolist(),
        draws.integers(1, 9, 4).tolist(),
        draws.integers(3, size=4).tolist(),
    )
    table, memory = (
        pl.DataFrame({"shard": list("wxyz"), "load": loads, "size": sizes, "server": homes}),
        (99, 11)[seed % 2],
    )
    result = partition.shards(table, servers=3, parts=1, tolerance=0.1, memory=memory, gap=0)
    assert result.moved == least_by_brute_force(loads, sizes, homes, memory)
    if result.moved is None:
        assert result.status == "infeasible" and "--memory" in result.cause
    else:
        assert judged(table, table, result.placement, 3, memory, 0.1) == result.moved


def test_round_after_round_is_feasible_and_moves_less_than_greedy():
    table = shards_of(128, 16, 3)
    options = {"servers": 16, "memory": (memory := 1.3 * table["size"][:128].sum() / 16)}
    totals = []
    for variant in ({"parts": 4}, {"method": "greedy"}):
        together, last, moved = partition.shards(table, **options | variant), None, []
        for own in table.partition_by("round"):
            result = partition.shards(own, previous=last, **options | variant)
            moved.append(judged(own, last.placement if last else own, result.placement, 16, memory))
            last = result
        assert together.rounds["moved"][0] == pytest.approx(moved[0]) and together.moves[
            "size"
        ].sum() == pytest.approx(together.moved)
        judged(own, own, together.placement, 16, memory)
        totals.append(together.moved)
    assert totals[0] < 0.8 * totals[1]


@pytest.mark.parametrize("variant", [{"parts": 3}, {"parts": 12}, {"method": "greedy"}])
@pytest.mark.parametrize("hazard", ["one hot shard", "all on one server", "no load", "balanced"])
def test_lopsided_starts_are_balanced(variant, hazard):
    table = pl.DataFrame({"shard": range(36), "load": 1.0, "size": 2.0, "server": np.arange(36) % 12})
    changes = {
        "one hot shard": {"load": np.append(500.0, np.ones(35))},
        "all on one server": {"server": 0},
        "no load": {"load": 0},
    }
    result = partition.shards(
        table := table.with_columns(**changes.get(hazard, {})), servers=12, memory=20, **variant
    )
    assert (result.status, result.moved == 0) == ("solved", hazard in ("no load", "balanced"))
    assert hazard == "no load" or judged(table, table, result.placement, 12, 20) == result.moved


def test_the_example_is_placed_and_too_little_memory_is_a_status(tmp_path):
    command = (
        "partition",
        "shards",
        EXAMPLES / "shards.csv",
        "--servers",
        4,
        "--out",
        tmp_path,
        "--json",
        "--memory",
    )
    done, table = run(*command, 250), pl.read_csv(EXAMPLES / "shards.csv")
    assert (
        judged(table, table, pl.read_csv(tmp_path / "placement.csv"), 4, 250)
        == json.loads(done.stdout)["moved"]
    )
    assert partition.shards(table.drop("server"), servers=4, previous=tmp_path).moved == 0
    done = run(*command, 100)
    assert (
        done.returncode == 1
        and "'logs-0'" in json.loads(done.stdout)["cause"]
        and not (tmp_path / "placement.csv").exists()
    )


@pytest.mark.parametrize(
    ("given", "names", "empty"),
    [(["db-b", "new-1"], {"db-b", "new-1"}, "new-2"), ([7, 2], {2, 7}, 0), (["0.0", "2.0"], {0, 2}, 1)],
)
def test_servers_keep_their_names_and_an_empty_one_gets_a_free_one(tmp_path, given, names, empty):
    table = pl.DataFrame({"shard": range(6), "load": 1, "size": [1, 1, 5, 5, 5, 5], "server": given * 3})
    (result := partition.shards(table, servers=3)).write(tmp_path)
    assert set(result.placement["server"]) == {*names, empty}
    assert result.moves.select("shard", "server").rows() == [(0, empty), (1, empty)]
    assert_frame_equal(partition.shards(table, servers=3, previous=tmp_path).placement, result.placement)


def test_shards_come_and_go_between_runs_and_a_failed_run_keeps_the_placement(tmp_path):
    (file := tmp_path / "shards.csv").write_text(
        "shard,load,Size (GB),server\nx,5,1,a\ny,5,1,b\nz,5,1,c\nTotal,15,3,\n"
    )
    (first := partition.shards(file, servers=3)).write(out := tmp_path / "out")
    assert first.warnings == (f"{file}: its total is left out.",)
    file.write_text("shard,load,size,server\nx,5,1,\ny,5,1,a\nw,5,1,c\n")
    second = partition.shards(file, servers=3, previous=out)
    assert second.placement["shard", "server"].rows() == [("x", "a"), ("y", "b"), ("w", "c")]
    assert second.moved == 0 and "such as 'z'" in second.warnings[0]
    before = {each: each.read_bytes() for each in out.iterdir()}
    (failed := partition.shards(file, servers=3, previous=out, memory=0.5)).write(out)
    assert failed.status == "infeasible" and before == {each: each.read_bytes() for each in out.iterdir()}


def test_bad_input_is_named():
    table = shards_of(8, 2, 2)
    for given, options, words in (
        (table, {"servers": 1}, "names 2 servers, not 1"),
        (table[:-1], {}, "round 2 lacks the shard 7"),
        (table.drop("round"), {}, "two rows"),
        (table.drop("server"), {}, "--previous"),
        (table.with_columns(load=-1), {}, "row 1: load"),
        (table.drop("server"), {"previous": pl.DataFrame({"shard": [0], "server": 0})}, "lacks the shard 1"),
        (table, {"previous": pl.DataFrame({"shard": ["x"], "server": 0})}, "nor is any other"),
        (table, {"previous": pl.DataFrame({"shard": [1], "server": 0, "share": 0.5})}, "1 add up to 0.5"),
    ):
        with pytest.raises(wanplan.InputError, match=words):
            partition.shards(given, **{"servers": 2} | options)
