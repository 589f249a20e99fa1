"""`wanplan ospf agent`."""

import threading
from collections.abc import Callable

from wanplan.api.checks import check_number
from wanplan.api.ospf.session import client_for, keep_running
from wanplan.dataplane.ospf.agent import Agent
from wanplan.dataplane.ospf.client import API_PORT, OspfClient
from wanplan.dataplane.ospf.encoding import AGENT_TYPE
from wanplan.dataplane.ospf.rules import Rules
from wanplan.model.units import parse_latency


def agent(
    *,
    area: int | str = 0,
    port: int = API_PORT,
    step: float | str = 20.0,
    max_flows: int = 10_000,
    duration: float | str | None = None,
    stop: threading.Event | None = None,
) -> None:
    """On this FRR router, keep a policy rule for each announced flow, until `duration` passes or `stop` is
    set.

    A router changes a rule `step` ms after those one hop nearer to the flow's exit. Give all the same
    options.
    """
    check_number("step", wait := parse_latency(step, "The step"), 0, 10_000)
    check_number("most flows", max_flows, 0, 10**6, whole=True)

    def work(client: OspfClient, goes_on: Callable[[], bool]) -> None:
        with Rules() as rules:
            own = Agent(client, rules, wait / 1000, max_flows)
            while goes_on():
                own.turn()

    keep_running(lambda: client_for("127.0.0.1", port, area, AGENT_TYPE), work, duration, stop)
