"""`wanplan ospf`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from wanplan.cli.daemons import DurationOption, stop_on_signal
from wanplan.cli.reading import reads_text
from wanplan.formats.options import ReadOptions
from wanplan.report.text import counted

app = Typer(no_args_is_help=True, rich_markup_mode=None, help="Put the result of reroute on FRR routers.")

_Area = Annotated[str, Option(metavar="ID", help="The OSPF area.")]
_Port = Annotated[int, Option(metavar="N", help="Of the API of ospfd -a.")]


@app.command(short_help="Keep this router's rules for the announced flows.")
def agent(
    *,
    area: _Area = "0",
    port: _Port = 2607,
    step: Annotated[str, Option(metavar="TIME", help="The wait for each hop to a flow's exit.")] = "20ms",
    max_flows: Annotated[int, Option(metavar="N", help="The most rules.")] = 10_000,
    duration: DurationOption = None,
) -> None:
    """Work out each flow's tree from the link-state database, and install its policy rule. It needs root."""
    from wanplan.api.ospf.agent import agent

    agent(area=area, port=port, step=step, max_flows=max_flows, duration=duration, stop=stop_on_signal())


@app.command(short_help="Flood a plan's costs in opaque LSAs.")
@reads_text
def announce(
    plan: Annotated[Path, Argument(metavar="PLAN", help="The --out folder of reroute. It is watched.")],
    *,
    routers: Annotated[
        str | None, Option(metavar="FILE", help="A table of node and router_id, where nodes have names.")
    ] = None,
    host: Annotated[str, Option(metavar="ADDRESS", help="Of the router to announce through.")] = "127.0.0.1",
    port: _Port = 2607,
    area: _Area = "0",
    duration: DurationOption = None,
    read_options: ReadOptions,
) -> None:
    """Keep the plan's costs announced through one router. They are withdrawn when this ends."""
    from wanplan.api.ospf.announce import announce

    def say(announced: list[str], held: dict[str, str]) -> None:
        print(f"{counted(len(announced), 'flow')} announced, {len(held):,} held back", flush=True)

    announce(
        plan,
        routers=routers,
        host=host,
        port=port,
        area=area,
        duration=duration,
        stop=stop_on_signal(),
        published=say,
        read_options=read_options,
    )
