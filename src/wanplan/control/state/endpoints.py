"""The endpoints and their sites. They may number millions, and are never held in the controller."""

import uuid
from collections.abc import Collection, Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa

from wanplan.control.store.database import Database, put_document, upsert
from wanplan.control.store.lease import Lease
from wanplan.control.store.schema import endpoints
from wanplan.formats.tables.names import nearest
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.remote.answers import Page, Receipt
from wanplan.report.text import counted, some_of

SITE = "site:"
"""With a site's name, it stands for that whole site as a flow's target."""


def add_endpoints(lease: Lease, actor: str, network: Network, rows: Sequence[Any]) -> Receipt:
    sites = set(network.nodes)
    for number, row in enumerate(rows, 1):
        if row["site"] not in sites:
            hint = nearest(row["site"], sites)
            raise InputError(
                f"Row {number}: {row['site']!r} is no site of the network. {hint}Use one that is."
            )
        if row["endpoint"].startswith(SITE):
            raise InputError(f"Row {number}: {row['endpoint']!r} would name a site. Give it another id.")
    latest = {row["endpoint"]: {"class": 1} | row for row in rows}
    with lease.writing(actor, "add endpoints", some_of(latest)) as connection:
        _note_change(connection)
        upsert(connection, endpoints, list(latest.values()))
    return Receipt(accepted=len(latest))


def remove_endpoints(lease: Lease, actor: str, names: Collection[str]) -> Receipt:
    with lease.writing(actor, "remove endpoints", some_of(names)) as connection:
        _note_change(connection)
        gone = connection.execute(sa.delete(endpoints).where(_among(lease.database, list(names)))).rowcount
    return Receipt(accepted=gone, skipped=len(set(names)) - gone)


def listed_endpoints(database: Database, site: str | None, limit: int, offset: int) -> Page:
    chosen = sa.true() if site is None else endpoints.c.site == site
    with database.reading() as connection:
        total = connection.scalar(sa.select(sa.func.count()).select_from(endpoints).where(chosen))
        rows = connection.execute(
            sa.select(endpoints).where(chosen).order_by("endpoint").limit(limit).offset(offset)
        )
        return Page(total=total or 0, rows=[dict(each) for each in rows.mappings()])


def sites_in_use(database: Database) -> set[str]:
    with database.reading() as connection:
        return set(connection.scalars(sa.select(endpoints.c.site).distinct()))


def known_flows(database: Database, network: Network, rows: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Those between known ends, with their source's class where they state none. Also warnings."""
    names = pl.concat([rows["source"], rows["target"]]).unique()
    with database.reading() as connection:
        known = endpoints_with(connection, "class", _among(database, names.sort().to_list()))
    known = known.select(source="endpoint", usual=pl.col("class").cast(pl.Int32))
    targets = known["source"].clone().append(SITE + pl.Series(network.nodes))
    kept = rows.filter(pl.col("target").is_in(targets.implode())).join(known, "source", maintain_order="left")
    kept = kept.with_columns(pl.col("class").fill_null(pl.col("usual"))).drop("usual")
    if len(kept) == len(rows):
        return kept, []
    strangers = names.filter(~names.is_in(targets.implode())).sort().head(3)
    return kept, [
        f"Skipped {counted(len(rows) - len(kept), 'flow')} with an end that is no endpoint, "
        f"such as {some_of(strangers) or 'a site as the source'}. Add the endpoints first."
    ]


def endpoints_with(
    connection: sa.Connection, column: str, *conditions: sa.ColumnElement[bool]
) -> pl.DataFrame:
    """`endpoint` and this column.

    The database joins the ids into lines, many times faster than rows are fetched.
    """
    lines = sa.func.aggregate_strings(endpoints.c.endpoint, "\n")
    groups = connection.execute(
        sa.select(endpoints.c[column], lines).where(*conditions).group_by(column)
    ).all()
    rows = pl.DataFrame(
        {
            column: [each[0] for each in groups],
            "endpoint": pl.Series([each[1] for each in groups], dtype=pl.String),
        }
    )
    return rows.with_columns(pl.col("endpoint").str.split("\n")).explode("endpoint")


def _among(database: Database, names: list[str]) -> sa.ColumnElement[bool]:
    """With all names in one parameter."""
    listed = sa.func.json_each if database.is_sqlite else sa.func.json_array_elements_text
    return endpoints.c.endpoint.in_(
        sa.select(listed(sa.literal(names, sa.JSON)).table_valued("value").c.value)
    )


def _note_change(connection: sa.Connection) -> None:
    """It tells workers to read them anew. As the first write, it also has such transactions take turns."""
    put_document(connection, "endpoints", uuid.uuid4().hex)
