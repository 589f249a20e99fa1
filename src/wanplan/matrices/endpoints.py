"""Endpoints at sites, and pairs of them, after section 6.1 of the MegaTE paper."""

import numpy as np

from wanplan.model.arrays import Ints, starts_of


def site_sizes(sites: int, endpoints: int, shape: float, random: np.random.Generator) -> Ints:
    """Each site has one endpoint, and a share of the others that follows a Weibull distribution."""
    weight = random.weibull(shape, sites) + 1e-300
    return 1 + random.multinomial(endpoints - sites, weight / weight.sum())


def endpoint_pairs(sizes: Ints, count: int, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Drawn evenly from all pairs of endpoints at different sites. Endpoints are numbered site by site."""
    first, elsewhere = starts_of(sizes), sizes.sum() - sizes
    weight = sizes * elsewhere.astype(np.float64)
    site = random.choice(len(sizes), count, p=weight / weight.sum())
    source = first[site] + random.integers(sizes[site])
    target = random.integers(elsewhere[site])
    return source, np.where(target < first[site], target, target + sizes[site])
