"""Arguments and options that several commands take."""

from typing import Annotated

from typer import Argument, Option

from wanplan.model.choices import Metric

NetworkArgument = Annotated[
    str,
    Argument(metavar="NETWORK", help="Links as CSV, Parquet, GraphML or node-link JSON, or topohub:NAME."),
]
MetricOption = Annotated[Metric, Option(help="What makes a tunnel short.")]
ThreadsOption = Annotated[int | None, Option(help="Threads to use. Default: one for each core.")]
JsonOption = Annotated[bool, Option("--json", help="Print the summary as JSON.")]
SeedOption = Annotated[int, Option(help="Fixes anything random.")]
EncodingOption = Annotated[
    str | None, Option(help="Encoding of text files, such as cp1252. Default: detect.")
]
DelimiterOption = Annotated[str | None, Option(help="What separates the cells of a table. Default: detect.")]
DecimalOption = Annotated[str | None, Option(help="The decimal mark, '.' or ','. Default: detect.")]
