"""The sites that addresses belong to."""

from dataclasses import dataclass

import numpy as np

from wanplan.forest.matching import LONGEST
from wanplan.forest.table import RouteTable
from wanplan.model.arrays import Ints
from wanplan.model.flows import Addresses
from wanplan.model.prefixes import Prefixes


@dataclass(frozen=True, eq=False)
class SiteMap:
    names: tuple[str, ...]
    table: RouteTable
    """A prefix's one route has its site's number in place of attributes."""

    @staticmethod
    def of(names: tuple[str, ...], prefixes: Prefixes, site: Ints) -> "SiteMap":
        table = RouteTable()
        table.change(prefixes, np.zeros(len(site), np.int64), site.astype(np.int64))
        return SiteMap(names, table)

    def sites_of(self, addresses: Addresses) -> Ints:
        """That of each one's longest prefix, or -1."""
        found, sites = (
            self.table.routes(Prefixes.of_packed(addresses).unmapped(), LONGEST),
            np.full(len(addresses), -1, np.int32),
        )
        sites[found.query] = found.attributes
        return sites
