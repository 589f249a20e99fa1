"""The options of single methods."""

from typing import Annotated

from typer import Option

from wanplan.cli.bundles import Command, with_options
from wanplan.cli.options import share
from wanplan.model.choices import Partitioning, Solver
from wanplan.model.tuning import Tuning

_OPTIONS = {
    "parts": Annotated[
        int | None, Option(metavar="K", help=f"pop: how many parts. Default: {Tuning.parts}.")
    ],
    "partitioning": Annotated[
        Partitioning | None, Option(help="pop: how demands are dealt. Default: random.")
    ],
    "split": Annotated[
        float | None,
        Option(
            parser=share,
            metavar="SHARE",
            help="pop: halve the largest demands until there are this many more.",
        ),
    ],
    "inner": Annotated[Solver | None, Option(help="pop, ncflow: the solver of sub-problems. Default: auto.")],
    "cluster_count": Annotated[
        int | None,
        Option(metavar="N", help="ncflow: how many clusters. Default: 3 times the root of the nodes."),
    ],
    "clustering": Annotated[
        str | None,
        Option(help="ncflow: modularity (default), spectral, leader, or a table of node and cluster."),
    ],
    "iterations": Annotated[
        int | None, Option(help=f"ncflow: at most this many. Default: {Tuning.iterations}.")
    ],
    "common_availability": Annotated[
        str | None, Option(metavar="SHARE", help="teavar: the probability of its promise. Default: 99%.")
    ],
    "default_failure_probability": Annotated[
        str | None, Option(metavar="SHARE", help="teavar: for links that state none.")
    ],
    "epsilon": Annotated[
        float | None,
        Option(
            parser=share,
            metavar="SHARE",
            help=f"fleischer: the most that it may lose. Default: {Tuning.epsilon}.",
        ),
    ],
    "fairness_step": Annotated[
        float | None,
        Option(
            parser=share,
            metavar="SHARE",
            help=f"max-min by prices: its tolerance. Default: {Tuning.fairness_step}.",
        ),
    ],
}


def tunes_methods(command: Command) -> Command:
    """Turn a command's `method_options` parameter into an option for each."""
    return with_options(command, "method_options", _OPTIONS, dict)
