"""The flows of stored plans, and how two plans differ."""

import polars as pl

from wanplan.control.state.plans import plan_tables
from wanplan.control.state.reports import KEYS
from wanplan.control.store.database import Database
from wanplan.endpoints.changes import KINDS
from wanplan.remote.answers import Page, PlanDifference


def flow_page(database: Database, plan: int, endpoint: str | None, limit: int, offset: int) -> Page:
    flows = _with_links(database, plan)
    flows = flows if endpoint is None else flows.filter(source=endpoint)
    rows = flows.select(*KEYS["flows"], "rate", "links", "reason").slice(min(offset, (1 << 31) - 1), limit)
    return Page(total=flows.select(pl.len()).collect().item(), rows=rows.collect().to_dicts())


def difference(database: Database, plan: int, against: int | None, limit: int) -> PlanDifference:
    old, new = (
        _with_links(database, number)
        .drop_nulls("links")
        .select(*KEYS["flows"], "rate", pl.col("links").alias(name))
        for number, name in ((against, "before"), (plan, "after"))
    )
    before, after = pl.col("before"), pl.col("after")
    kind = (
        pl.when(before.is_null()).then(pl.lit("added"))
        .when(after.is_null()).then(pl.lit("dropped"))
        .when(before == after).then(pl.lit("kept"))
        .otherwise(pl.lit("moved"))
    )  # fmt: skip
    rows = new.join(old, KEYS["flows"], how="full", coalesce=True)
    rows = rows.select(*KEYS["flows"], pl.coalesce("rate", "rate_right"), before, after, kind=kind)
    sums, largest = pl.collect_all(
        [
            rows.group_by("kind").agg(pl.len(), pl.sum("rate")),
            rows.filter(pl.col("kind") != "kept")
            .top_k(limit, by="rate")
            .sort("rate", descending=True)
            .drop("kind"),
        ]
    )
    changes = {each: {"flows": 0.0, "rate": 0.0} for each in KINDS}
    changes |= {each: {"flows": flows, "rate": rate} for each, flows, rate in sums.rows()}
    return PlanDifference(plan=plan, against=against, changes=changes, flows=largest.to_dicts())


def _with_links(database: Database, plan: int | None) -> pl.LazyFrame:
    flows, tunnels = plan_tables(database, plan)
    paths = tunnels.select("links").with_row_index("tunnel").lazy()
    return flows.join(paths, "tunnel", how="left", maintain_order="left")
