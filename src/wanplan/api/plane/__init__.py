"""The commands of the data plane, which run on hosts, routers and switches."""

from wanplan.model.errors import needing_extra

with needing_extra("client"):
    import wanplan.remote.follower  # noqa: F401
