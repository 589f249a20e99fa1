"""The options that the `sla` commands share. Free of heavy imports, as the command line needs them."""

import os
from typing import TYPE_CHECKING, TypedDict

from wanplan.model.choices import Criterion

if TYPE_CHECKING:
    import pandas
    import polars


class RiskOptions(TypedDict, total=False):
    """Where failure probabilities come from, beyond the network."""

    outages: "str | os.PathLike[str] | polars.DataFrame | pandas.DataFrame | None"
    observed: float | str | None
    probabilities: "str | os.PathLike[str] | polars.DataFrame | pandas.DataFrame | None"
    default_failure_probability: float | str | None


class SlaOptions(RiskOptions, total=False):
    """With the options of single methods. Each is ignored by the other methods."""

    criterion: Criterion | None
    outlook: int
    period: int
    most_failures: int
    protection: int
    common_availability: float | str
