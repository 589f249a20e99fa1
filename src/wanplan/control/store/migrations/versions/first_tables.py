"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision, down_revision = "1", None


def upgrade() -> None:
    def key(name: str, kind: Any, **options: Any) -> sa.Column[Any]:
        return sa.Column(name, kind, primary_key=True, **options)

    def given(kind: Any, *names: str, **options: Any) -> list[sa.Column[Any]]:
        return [sa.Column(name, kind, nullable=False, **options) for name in names]

    serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    lease = op.create_table(
        "lease",
        key("id", sa.Integer, autoincrement=False),
        *given(sa.Text, "holder"),
        *given(sa.BigInteger, "fence"),
        *given(sa.Double, "expires"),
    )
    op.bulk_insert(lease, [{"id": 1, "holder": "", "fence": 0, "expires": 0.0}])
    op.create_table(
        "documents", key("name", sa.Text), *given(sa.JSON, "content"), sa.Column("attachment", sa.LargeBinary)
    )
    op.create_table(
        "tokens",
        key("name", sa.Text),
        *given(sa.Text, "role"),
        sa.Column("tenant", sa.Text),
        *given(sa.Text, "digest", unique=True),
        *given(sa.Double, "created"),
    )
    op.create_table(
        "audit", key("id", serial), *given(sa.Double, "time"), *given(sa.Text, "actor", "action", "subject")
    )
    op.create_table(
        "endpoints",
        key("endpoint", sa.Text),
        *given(sa.Text, "site"),
        *given(sa.Integer, "class"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "reports",
        key("id", serial),
        *given(sa.Text, "kind", index=True),
        *given(sa.Double, "received"),
        *given(sa.LargeBinary, "rows"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "requests",
        key("number", serial),
        *given(sa.Text, "id", unique=True),
        *given(sa.Text, "tenant"),
        sa.Column("key", sa.Text),
        *given(sa.Text, "status", index=True),
        *given(sa.Double, "created"),
        sa.Column("ends", sa.Double),
        *given(sa.JSON, "asked", "decision"),
        sa.UniqueConstraint("tenant", "key"),
    )
    op.create_table(
        "plans",
        key("id", serial),
        *given(sa.Double, "made"),
        *given(sa.Text, "cause", "inputs"),
        sa.Column("approved", sa.Double),
        sa.Column("digest", sa.Text),
        *given(sa.JSON, "summary"),
        *given(sa.LargeBinary, "tunnels", "flows"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "versions",
        key("version", sa.BigInteger, autoincrement=False),
        *given(sa.Double, "made"),
        *given(sa.Text, "cause"),
        sa.Column("plan", sa.BigInteger),
        *given(sa.JSON, "summary"),
    )
