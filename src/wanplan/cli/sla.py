"""`wanplan sla`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from wanplan.cli import options
from wanplan.cli.bundles import Command, with_options
from wanplan.cli.progress import shown_progress
from wanplan.cli.reading import reads_input
from wanplan.cli.results import check_out, show, with_report_path
from wanplan.formats.options import ReadOptions
from wanplan.model.choices import DEFAULT_SLA_METHODS, DEFAULT_TARGETS, Criterion, Recovery, SlaMethod
from wanplan.model.sla_options import RiskOptions, SlaOptions

app = Typer(no_args_is_help=True, rich_markup_mode=None, help="Sell bandwidth with a proven availability.")

_REQUESTS = "A table of request, source, target, rate and availability; also price, refund, start and end."
_Requests = Annotated[str, Argument(metavar="REQUESTS", help=_REQUESTS)]
_Tunnels = Annotated[
    str,
    Option(help="any (short, reliable and disjoint ones), disjoint:K, shortest:K, oblivious:K, or a file."),
]
_Recovery = Annotated[
    Recovery, Option(help="How backups are found. safe takes from no request whose reservations survive.")
]
_RISKS = {
    "outages": Annotated[
        str | None, Option(metavar="FILE", help="A log of link, down and up, for probabilities.")
    ],
    "observed": Annotated[str | None, Option(metavar="TIME", help="How long that log covers, such as 365d.")],
    "probabilities": Annotated[
        str | None, Option(metavar="FILE", help="A table of link (or group:NAME) and failure_probability.")
    ],
    "default_failure_probability": Annotated[
        str | None, Option(metavar="SHARE", help="Of links that have none.")
    ],
}
_TERMS = {
    "criterion": Annotated[
        Criterion | None,
        Option(help="Admit by the exact availability, the paper's expected share, or bandwidth alone."),
    ],
    "outlook": Annotated[
        int | None,
        Option(metavar="N", help="auto: price capacity for N more requests. Default: 250. 0: not at all."),
    ],
    "period": Annotated[
        int | None, Option(metavar="N", help="tedat: schedule every N arrivals. Default: 25.")
    ],
    "most_failures": Annotated[int | None, Option(metavar="N", help="tedat: in one scenario. Default: 2.")],
    "protection": Annotated[
        int | None, Option(metavar="N", help="ffc: the failures to survive. Default: 1.")
    ],
    "common_availability": Annotated[
        str | None, Option(metavar="SHARE", help="teavar: its one target for all. Default: 99.9%.")
    ],
}


def _knows_risks(command: Command) -> Command:
    return with_options(command, "risk_options", _RISKS, dict)


def _admits(command: Command) -> Command:
    return with_options(command, "sla_options", _RISKS | _TERMS, dict)


def _check_out(out: Path | None, names: tuple[str, ...], risks: RiskOptions, *sources: object) -> None:
    check_out(out, names, *sources, risks.get("outages"), risks.get("probabilities"))


@app.command(short_help="Admit or refuse requests, in their order.")
@reads_input
@_admits
def plan(
    network: options.NetworkArgument,
    requests: _Requests,
    *,
    out: options.OutOption = None,
    method: Annotated[SlaMethod, Option(help="auto: our best. ffc and teavar may miss targets.")] = "auto",
    tunnels: _Tunnels = "any",
    recovery: _Recovery = "greedy",
    offers: Annotated[bool, Option(help="Say with each refusal what would pass.")] = True,
    fail: options.FailOption = None,
    time_limit: options.TimeLimitOption = None,
    default_capacity: options.DefaultCapacityOption = None,
    report: options.ReportOption = True,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
    sla_options: SlaOptions,
    read_options: ReadOptions,
) -> None:
    """Admit or refuse each request in turn, and prove the availability of those admitted."""
    from wanplan.api.sla.admissions import SLA_FILES
    from wanplan.api.sla.plan import plan

    _check_out(out, SLA_FILES, sla_options, network, requests, tunnels)
    with shown_progress() as progress:
        result = plan(
            network,
            requests,
            method=method,
            tunnels=tunnels,
            recovery=recovery,
            offers=offers,
            fail=fail,
            time_limit=time_limit,
            default_capacity=default_capacity,
            read_options=read_options,
            seed=seed,
            progress=progress,
            **sla_options,
        )
        if out is not None:
            result.write(out, report=report)
    show(result.summary, with_report_path(result, out if report else None), as_json=as_json)


@app.command(short_help="Set methods against random arrivals and failures.")
@reads_input
@_admits
def simulate(
    network: options.NetworkArgument,
    requests: Annotated[
        str | None, Argument(metavar="[REQUESTS]", help="As for plan. Default: random ones.")
    ] = None,
    *,
    out: options.OutOption = None,
    methods: Annotated[str, Option(metavar="A,B", help="Those of plan.")] = DEFAULT_SLA_METHODS,
    tunnels: _Tunnels = "any",
    recovery: _Recovery = "greedy",
    duration: Annotated[
        str | None, Option(metavar="TIME", help="Default: that of the requests, or 30d.")
    ] = None,
    repair: Annotated[str, Option(metavar="TIME", help="The mean length of a failure.")] = "30m",
    runs: Annotated[int, Option(metavar="N", help="How many histories of failures.")] = 20,
    interval: Annotated[str, Option(metavar="TIME", help="The mean time between random arrivals.")] = "2h",
    holding: Annotated[str, Option(metavar="TIME", help="The mean life of a random request.")] = "10d",
    rates: Annotated[
        str | None,
        Option(metavar="LOW,HIGH", help="Of random requests. Default: 2% to 25% of the median link."),
    ] = None,
    targets: Annotated[str, Option(metavar="A,B", help="Of random requests.")] = DEFAULT_TARGETS,
    time_limit: options.TimeLimitOption = None,
    default_capacity: options.DefaultCapacityOption = None,
    report: options.ReportOption = True,
    seed: options.SeedOption = 0,
    as_json: options.JsonOption = False,
    sla_options: SlaOptions,
    read_options: ReadOptions,
) -> None:
    """Put the same arrivals to each method, and play histories of random failures against each."""
    from wanplan.api.sla.simulate import simulate
    from wanplan.api.sla.simulation import SIMULATION_FILES

    _check_out(out, SIMULATION_FILES, sla_options, network, requests, tunnels)
    with shown_progress() as progress:
        result = simulate(
            network,
            requests,
            methods=methods,
            tunnels=tunnels,
            recovery=recovery,
            duration=duration,
            repair=repair,
            runs=runs,
            interval=interval,
            holding=holding,
            rates=rates,
            targets=targets,
            time_limit=time_limit,
            default_capacity=default_capacity,
            read_options=read_options,
            seed=seed,
            progress=progress,
            **sla_options,
        )
        if out is not None:
            result.write(out, report=report)
    show(result.summary, with_report_path(result, out if report else None), as_json=as_json)


@app.command(short_help="Give the exact availability of reservations.")
@reads_input
@_knows_risks
def availability(
    network: options.NetworkArgument,
    requests: _Requests,
    reservations: Annotated[
        str, Argument(metavar="RESERVATIONS", help="A table of request, source, target, rate and links.")
    ],
    *,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write availability.csv and the summary here.")
    ] = None,
    as_json: options.JsonOption = False,
    risk_options: RiskOptions,
    read_options: ReadOptions,
) -> None:
    """Work out the exact availability of reservations that were made elsewhere, or under other odds."""
    from wanplan.api.sla.availability import availability
    from wanplan.formats.output import write_folder
    from wanplan.report.sla import availability_text

    names, began = ("availability.csv", "summary.json"), time.perf_counter()
    _check_out(out, names, risk_options, network, requests, reservations)
    table = availability(network, requests, reservations, read_options=read_options, **risk_options)
    counts = {
        "requests": len(table),
        "reserved": int(table["reserved"].sum()),
        "met": int((table["met"] & table["reserved"]).sum()),
    }
    summary = {"method": "exact", **counts, "seconds": {"solve": time.perf_counter() - began}}
    if out is not None:
        write_folder(out, {names[0]: table, names[1]: summary})
    show(summary, availability_text(table), as_json=as_json)
