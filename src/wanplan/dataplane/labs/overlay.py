"""Three site routers in a triangle, a host with two instances at the first, and a far host at the last."""

import polars as pl

from wanplan.dataplane.labs.hosts import Host, Lab
from wanplan.dataplane.labs.management import Management

CABLES = ("ab", "bc", "ac")
INSTANCES = {"game": 11, "bulk": 12}
FAR, OVERLAY_MTU = 99, 1400
SITES = {"10.1.0.0/16": "a", "10.3.0.0/16": "c"}


def addresses(number: int) -> tuple[str, str]:
    return f"192.168.0.{number}", f"fd00::{number}"


class Overlay:
    """Normal routing takes the direct link, and knows no other."""

    def __init__(self, lab: Lab) -> None:
        self.routers = {site: lab.host(f"r{site}") for site in "abc"}
        self.near, self.far = lab.host("near"), lab.host("far")
        for at, cable in enumerate(CABLES):
            lab.join(self.routers[cable[0]], [f"10.0.{at}.1/24"], self.routers[cable[1]], [f"10.0.{at}.2/24"])
        for host, site, own, other in ((self.near, "a", 1, 3), (self.far, "c", 3, 1)):
            lab.join(self.routers[site], [f"10.{own}.0.1/16"], host, [f"10.{own}.0.2/16"])
            self.routers[site].ip(f"route add 10.{other}.0.0/16 via 10.0.2.{2 if own == 1 else 1}")
            host.ip(
                f"route add 10.{other}.0.0/16 via 10.{own}.0.1",
                f"link add overlay mtu {OVERLAY_MTU} type vxlan id 7 remote 10.{other}.0.2 dstport 4789 "
                "noudpcsum",
                "link set overlay up",
            )
        for each in self.routers.values():
            each.set({"ipv4/ip_forward": 1})
        self.near.ip(
            "link add switch type bridge mcast_snooping 0",
            "link set overlay master switch",
            "link set switch up",
        )
        self.far.ip(*_addressed("overlay", FAR))
        self.instances: dict[str, Host] = {}
        for name, number in INSTANCES.items():
            self.instances[name] = own_host = lab.host(name)
            lab.join(self.near, [], own_host, [])
            self.near.ip(f"link set {name} master switch")
            own_host.ip(f"link set near mtu {OVERLAY_MTU}", *_addressed("near", number))

    def start_routers(self, management: Management) -> None:
        for site, router in self.routers.items():
            options = ["--hosts", "near"] * (site == "a")
            for at, cable in enumerate(CABLES):
                if site in cable:
                    other = cable.replace(site, "")
                    options += "--link", f"{cable}=r{other},10.0.{at}.{cable.index(other) + 1}"
            management.start(router, "router", *options)

    def agent_arguments(self) -> list[object]:
        instances, sites = (self.near.folder / name for name in ("instances.csv", "sites.csv"))
        if not instances.exists():
            pl.DataFrame(
                {"endpoint": list(INSTANCES), "interface": list(INSTANCES), "class": [1, 2]}
            ).write_csv(instances)
            pl.DataFrame({"prefix": list(SITES), "site": list(SITES.values())}).write_csv(sites)
        return [instances, "--site", "a", "--interface", "ra", "--sites", sites, "--report-period", "0.5s"]


def _addressed(interface: str, number: int) -> list[str]:
    return [
        f"address add {each}/{length} dev {interface}"
        for each, length in zip(addresses(number), (24, 64), strict=True)
    ]
