"""A connection to Redis or to a Redis Cluster."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException, RedisError
from redis.retry import Retry

from wanplan.feed.layout import FeedError
from wanplan.model.errors import InputError

Command = Sequence[str | bytes | int]
_SECONDS = 5.0


class Connection:
    """It connects on first use, and again after an error. Not for several threads at once."""

    def __init__(self, url: str) -> None:
        self._url, self.address = url, without_secrets(url)
        self._client: Any = None

    def run(self, commands: Iterable[Command]) -> list[Any]:
        """In one round trip to each shard."""
        with self.guarded() as client:
            pipeline = client.pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            return list(pipeline.execute())

    def run_everywhere(self, command: Command) -> None:
        """On every node, replicas included."""
        with self.guarded() as client:
            is_cluster = isinstance(client, redis.RedisCluster)
            for node in map(client.get_redis_connection, client.get_nodes()) if is_cluster else [client]:
                node.execute_command(*command)

    @contextmanager
    def guarded(self) -> Iterator[Any]:
        try:
            self._client = self._client or self._connected()
            yield self._client
        except (RedisError, RedisClusterException, OSError) as error:
            self.close()
            reason = str(error).rpartition("caused error: ")[2]
            raise FeedError(f"Redis at {self.address}: {reason[:300]}") from None

    def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(RedisError, OSError):
                client.close()

    def _connected(self) -> Any:
        options: dict[str, Any] = {"socket_timeout": _SECONDS, "socket_connect_timeout": _SECONDS}
        options |= {"protocol": 2, "retry": Retry(NoBackoff(), 0)}
        single = redis.Redis.from_url(self._url, **options)
        if not single.info("cluster").get("cluster_enabled"):
            return single
        single.close()
        return redis.RedisCluster.from_url(self._url, **options)


def without_secrets(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("redis", "rediss") and parts.hostname:
            return f"{parts.hostname}:{parts.port or 6379}"
    except ValueError:
        pass
    raise InputError("Cannot read the URL of Redis. Write it as redis://:PASSWORD@HOST:6379, or rediss://.")
