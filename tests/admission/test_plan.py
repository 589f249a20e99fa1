import json

import polars as pl
import pytest

import wanplan
from benchmarks.quality import reference_script
from tests.admission.judge import FIGURE_1, LINKS, checked, parallel, random_market, requests_of
from tests.cli.test_commands import EXAMPLES, run
from tests.oracle import links_of

HONEST = ["auto", "tedat", "fixed", "exact"]
USERS = requests_of(("DC1", "DC4", 6000, 0.99), ("DC1", "DC4", 12_000, 0.9))


def plan(links, requests, **options):
    return wanplan.sla.plan(links, requests, **{"recovery": "none", "offers": False} | options)


@pytest.mark.parametrize("method", [*HONEST, "ffc", "teavar"])
@pytest.mark.parametrize(
    ("seed", "legs", "timed"), [(0, 1, False), (1, 3, False), (2, 1, True), (3, 2, True)]
)
def test_reservations_fit_and_their_availability_is_the_true_one(method, seed, legs, timed):
    links, requests = random_market(seed, 14 if method == "exact" else 60, legs=legs, timed=timed)
    result = plan(
        links, requests, method=method, period=7, tunnels="shortest:4" if method == "exact" else "any"
    )
    assert checked(links, requests, result, is_promised=method in HONEST).admitted > 0


@pytest.mark.parametrize("method", ["auto", "tedat", "fixed"])
@pytest.mark.parametrize("timed", [False, True])
def test_no_decision_looks_at_later_requests_or_is_taken_back(method, timed):
    links, requests = random_market(5, 90, timed=timed)
    whole, part = (plan(links, each, method=method).decisions for each in (requests, requests[:70]))
    assert whole["admitted"][:70].equals(part["admitted"])
    assert whole["admitted"].equals(
        plan(links, requests, method=method, offers=method != "tedat").decisions["admitted"]
    )


def test_auto_admits_as_many_as_the_milp():
    cases = [random_market(seed, 18) for seed in range(10, 22)]
    ours, best, fixed = (
        sum(plan(*case, method=method, tunnels="shortest:4").admitted for case in cases)
        for method in ("auto", "exact", "fixed")
    )
    assert fixed < ours >= 0.97 * best


@pytest.mark.parametrize("method", HONEST)
def test_figure_1_both_users_get_their_availability(method):
    result = checked(FIGURE_1, USERS, plan(FIGURE_1, USERS, method=method))
    first, second = result.decisions["availability"]
    assert first >= 0.998999 and second == pytest.approx(0.959038, abs=1e-6)  # the paper misprints it


def test_figure_1_ffc_and_teavar_miss_a_target():
    teavar = plan(FIGURE_1, USERS, method="teavar", common_availability=0.9)
    assert teavar.admitted == 2 and not teavar.decisions["met"].all()
    ffc = checked(FIGURE_1, USERS, plan(FIGURE_1, USERS, method="ffc"), is_promised=False)
    assert ffc.reservations.group_by("request").agg(pl.min("rate"))["rate"].sum() == pytest.approx(10_000)
    assert ffc.decisions["met"].sum() < 2 and "under the target" in ffc.warnings[0]


@pytest.mark.parametrize("method", ["fixed", "tedat"])
def test_the_paper_s_constraint_admits_what_it_cannot_keep(method):
    links, halves = parallel(0.01, 0.01), requests_of(("a", "b", 20, 0.985))
    assert plan(links, halves, method=method).admitted == 0
    weak = plan(links, halves, method=method, criterion="expected")
    assert weak.decisions.select("admitted", "availability", "met").row(0) == (
        True,
        pytest.approx(0.9801),
        False,
    )


@pytest.mark.parametrize(("target", "reserved"), [(0.99, 6), (0.9995, 9), (0.9999, 12), (0.999999, 18)])
def test_there_is_only_as_much_protection_as_the_target_needs(target, reserved):
    result = plan(parallel(0.01, 0.01, 0.01), requests_of(("a", "b", 6, target)))
    assert result.reservations["rate"].sum() == pytest.approx(reserved)


@pytest.mark.parametrize(("method", "admitted"), [("fixed", 1), ("auto", 2), ("exact", 2)])
def test_a_modest_request_makes_way_on_the_reliable_link(method, admitted):
    asked = requests_of(("a", "b", 10, 0.9), ("a", "b", 10, 0.999))
    assert plan(parallel(0.0001, 0.05), asked, method=method).admitted == admitted


def test_twelve_parallel_links_can_all_be_sold():
    assert plan(parallel(*[0.0001] * 12), requests_of(("a", "b", 120, 0.99))).admitted == 1


def test_two_pairs_take_the_same_link_where_only_that_keeps_the_promise():
    ends = ("a", "b", 0.019), ("a", "c", 0.019), ("a", "m", 0.02), ("m", "b", 0.0), ("m", "c", 0.0)
    links = links_of(*((u + v, u, v, 10 if "m" in u + v else 1, odds) for u, v, odds in ends), columns=LINKS)
    links = links.with_columns(directed=True)
    asked = requests_of(("a", "b", 5, 0.975), ("a", "c", 5, 0.975)).with_columns(request=pl.lit("both"))
    assert plan(links, asked).decisions["availability"][0] == pytest.approx(0.98)


def test_tedat_readmits_everyone_to_make_room():
    links = links_of(
        ("ab", "a", "b", 10, 0.01),
        ("ac", "a", "c", 30, 0.01),
        ("cb", "c", "b", 30, 0.01),
        ("da", "d", "a", 10, 0.01),
        columns=LINKS,
    )
    asked = requests_of(("a", "b", 9, 0.9), ("d", "b", 10, 0.98))
    assert [plan(links, asked, method=method).admitted for method in ("fixed", "tedat")] == [1, 2]


def test_tedat_schedules_requests_onto_more_reliable_tunnels():
    links = links_of(
        ("ab", "a", "b", 10, 0.05), ("ac", "a", "c", 10, 0.001), ("cb", "c", "b", 10, 0.001), columns=LINKS
    )
    asked = requests_of(("a", "b", 5, 0.9))
    used = [
        plan(links, asked, method="tedat", period=period).reservations["links"].to_list() for period in (2, 1)
    ]
    assert used == [["ab"], ["ac|cb"]]


def test_requests_at_different_times_share_a_link():
    spans = ("2026-01-01", "2026-02-01"), ("2026-02-01", None), (None, "2026-01-02"), (None, "2026-01-01")
    asked = requests_of(*(("a", "b", 10, 0.9, *span) for span in spans), more=("start", "end"))
    assert plan(parallel(0.01), asked).decisions["admitted"].to_list() == [True, True, False, True]


def test_prices_refuse_nothing_while_all_fits_and_keep_room_for_better_requests_after():
    line = links_of(
        *((f"l{at}", f"n{at}", f"n{at + 1}", 100, 0.001) for at in range(4)),
        ("x", "x", "y", 1, 0.0),
        columns=LINKS,
    )
    long, short = ("n0", "n4", 1, 0.9, 1), [(f"n{at}", f"n{at + 1}", 1, 0.9, 1) for at in range(4)]
    assert plan(line, requests_of(*[long, *short] * 50, more=["price"])).admitted == 250
    crowded = requests_of(*[("x", "y", 1, 0.9, 1)] * 2, *[long, *short] * 100, more=["price"])
    priced, plain = plan(line, crowded, offers=True), plan(line, crowded, outlook=0)
    assert priced.revenue > 1.2 * plain.revenue
    assert plan(line, crowded.drop("price")).decisions["admitted"].equals(plain.decisions["admitted"])
    at = priced.decisions["cause"].eq("price too low").arg_true()[0]
    paying = crowded[: at + 1].with_columns(
        price=pl.Series([1.0] * at + [priced.decisions["least_price"][at]])
    )
    assert plan(line, paying).decisions["admitted"][at]


@pytest.mark.parametrize("method", HONEST)
@pytest.mark.parametrize(
    ("rate", "target", "cause", "availability", "best_rate"),
    [
        (8, 0.99999, "too unreliable", 0.9998, None),
        (15, 0.999, "no room", 0.9702, 10),
        (25, 0.9, "no room", None, 20),
        (15, 0.975, "no room", 0.9702, 10),
    ],
)
def test_a_refusal_states_the_most_that_would_pass(method, rate, target, cause, availability, best_rate):
    asked = requests_of(("a", "b", rate, target))
    row = plan(parallel(0.01, 0.02), asked, method=method, offers=True).decisions.row(0, named=True)
    assert (row["cause"], row["best_availability"]) == (cause, availability)
    assert row["best_rate"] == (best_rate and pytest.approx(best_rate, rel=0.005))
    assert "Would pass" in row["reason"]


@pytest.mark.parametrize("method", ["auto", "fixed", "tedat"])
@pytest.mark.parametrize("legs", [1, 2])
def test_each_offer_passes_when_it_is_taken(method, legs):
    links, requests = random_market(7, 30, legs=legs)
    requests, tried = requests.drop("price"), 0
    for row in (
        plan(links, requests, method=method, offers=True).decisions.filter(~pl.col("admitted"))[:4].to_dicts()
    ):
        number = pl.col("request").str.slice(1).cast(int)
        before, own = (
            requests.filter(number < int(row["request"][1:])),
            requests.filter(request=row["request"]),
        )
        changes = [{"availability": row["best_availability"]}] if row["best_availability"] else []
        changes += [{"rate": pl.col("rate") / row["rate"] * row["best_rate"]}] if row["best_rate"] else []
        for change in changes:
            assert plan(links, pl.concat([before, own.with_columns(**change)]), method=method).decisions[
                "admitted"
            ][-1]
            tried += 1
    assert tried


@pytest.mark.parametrize("method", [*HONEST, "ffc", "teavar"])
def test_requests_that_need_nothing_or_have_no_path(method, tmp_path):
    links = pl.concat([parallel(0.01), links_of(("far", "c", "d", 10, 0.0), columns=LINKS)])
    asked = requests_of(("a", "c", 1, 0.9), ("a", "a", 99, 1.0), ("a", "b", 0, 1.0), ("c", "d", 1, 1.0))
    result = wanplan.sla.plan(links, asked, method=method)
    assert result.decisions.select("cause", "availability").rows() == [("no path", None)] + [(None, 1.0)] * 3
    wanplan.sla.plan(links, asked[:1], method=method, recovery="exact").write(tmp_path)
    assert pl.read_csv(tmp_path / "reservations.csv").is_empty()


def test_with_no_time_nothing_is_admitted():
    result = plan(FIGURE_1, USERS, time_limit=0)
    assert (result.status, result.decisions["cause"].to_list()) == ("time limit", ["undecided"] * 2)


def test_the_example_is_planned_and_audited_from_the_command_line(tmp_path):
    files = EXAMPLES / "links.csv", EXAMPLES / "requests.csv"
    refused = run("sla", "plan", *files)
    assert refused.returncode == 2 and "--default-failure-probability" in refused.stderr
    odds = (
        "--outages",
        EXAMPLES / "outages.csv",
        "--observed",
        "365d",
        "--default-failure-probability",
        "0.01%",
    )
    summary = json.loads(run("sla", "plan", *files, *odds, "--out", tmp_path, "--json").stdout)
    assert 0 < summary["admitted"] == summary["met"] < summary["requests"] and summary["seconds"]["solve"] > 0
    audit = run(
        "sla", "availability", *files, tmp_path / "reservations.csv", *odds, "--out", tmp_path / "audit"
    )
    assert audit.stdout.startswith(f"{summary['met']} of the {summary['met']} requests")
    stated, found = (
        pl.read_csv(tmp_path / name)["availability"] for name in ("decisions.csv", "audit/availability.csv")
    )
    assert found.to_list() == pytest.approx(stated.fill_null(0).to_list(), abs=1e-12)


def test_the_reference_checker_accepts_a_case_that_earns_more_than_fixed(data, tmp_path):
    reference, revenue = data.parent / "reference", {}
    reference_script(reference, "cases.py")["sla"]("AttMpls", tmp_path, 0)
    for method in ("auto", "fixed"):
        plan(tmp_path / "links.csv", tmp_path / "requests.csv", method=method).write(
            tmp_path / "out", report=False
        )
        revenue[method] = reference_script(reference, "check.py")["sla"](tmp_path, tmp_path / "out")[
            "revenue"
        ]
    assert revenue["auto"] >= 1.05 * revenue["fixed"]
