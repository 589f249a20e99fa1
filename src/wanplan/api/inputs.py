"""Reading that several commands share."""

from wanplan.formats.demand_data import NoDemandsError
from wanplan.formats.demands import DemandSource, own_series, read_series
from wanplan.formats.options import ReadOptions
from wanplan.model.errors import InputError
from wanplan.model.network import Network
from wanplan.model.series import Series


def series_if_any(
    network_source: object, source: "DemandSource | None", network: Network, options: ReadOptions | None
) -> tuple[Series | None, list[str]]:
    """The demands that were given, or else any in the network's own file, and warnings.

    A fault in demands that nobody asked for is only a warning.
    """
    if source is not None:
        series = read_series(source, network, options=options)
        return series, list(series.rows.warnings)
    try:
        series = own_series(network_source, network, options)
    except NoDemandsError:
        return None, []
    except InputError as error:
        return None, [f"Its demands cannot be read. {error}"]
    return series, [note for note in series.rows.warnings if note not in network.warnings]
