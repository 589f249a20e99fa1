"""Distances on the globe."""

import numpy as np

from wanplan.model.arrays import Floats
from wanplan.model.network import Network

FIBRE_KM_PER_MS = 200

_EARTH_RADIUS_KM = 6371.0


def light_latency(network: Network) -> Floats:
    """Each link's latency if its fibre followed the great circle; NaN where an end has no coordinates."""
    latitude, longitude = np.radians(network.latitude), np.radians(network.longitude)
    a, b = network.source, network.target
    haversine = (
        np.sin((latitude[a] - latitude[b]) / 2) ** 2
        + np.cos(latitude[a]) * np.cos(latitude[b]) * np.sin((longitude[a] - longitude[b]) / 2) ** 2
    )
    kilometres: Floats = 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return kilometres / FIBRE_KM_PER_MS
