"""Unmodified FRR on a lab's host, with all its files in that host's folder and no terminal port."""

import json
import shutil
from typing import Any

from wanplan.dataplane.labs.hosts import Host, wait_until
from wanplan.model.errors import WanplanError

FRR = {"zebra": "frr", "vtysh": "frr"}


class Frr:
    def __init__(self, host: Host, daemon: str, configuration: str, *options: str) -> None:
        self.host, self._folder = host, host.folder / "frr"
        host.folder.chmod(0o711)
        self._folder.mkdir()
        shutil.chown(self._folder, "frr", "frr")
        host.set({"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})
        (self._folder / "vtysh.conf").touch()
        for name, text, more in (("zebra", "", ()), (daemon, configuration, options)):
            (own := self._folder / f"{name}.conf").write_text(text)
            own.chmod(0o644)
            files = (
                "-f",
                own,
                "-i",
                own.with_suffix(".pid"),
                "-z",
                self._folder / "zserv",
                "--vty_socket",
                self._folder,
            )
            host.start(name, name, *files, "-P", 0, "--log", "stdout", *more)
            if wait_until(own.with_suffix(".vty").exists) is None:
                raise WanplanError(
                    f"FRR's {name} did not start: {(host.folder / f'{name}.log').read_text()[-300:]}"
                )

    def ask(self, *commands: str) -> str:
        lines = (part for each in commands for part in ("-c", each))
        return self.host.run("vtysh", "--vty_socket", self._folder, "--config_dir", self._folder, *lines)

    def show(self, what: str) -> Any:
        return json.loads(self.ask(f"show {what} json"))

    def configure(self, *lines: str) -> None:
        self.ask("configure terminal", *lines)
