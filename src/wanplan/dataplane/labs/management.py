"""A real controller on a host of its own, and a cable from it to each host that needs it."""

import json
import subprocess
import sys
from collections.abc import Callable
from importlib.util import find_spec
from typing import TYPE_CHECKING, TypeVar

from wanplan.dataplane.labs.hosts import Host, Lab, wait_until
from wanplan.model.errors import WanplanError

if TYPE_CHECKING:
    from wanplan.remote.client import Client

Result = TypeVar("Result")
WANPLAN = sys.executable, "-m", "wanplan"
_PATIENCE = 240


def lack_of_extras(**modules: str) -> str | None:
    """Each extra has a module that it installs."""
    missing = [extra for extra, module in modules.items() if not find_spec(module)]
    return f"This lab needs wanplan's [{','.join(missing)}] extra. Install that." if missing else None


class Management:
    def __init__(self, lab: Lab, *options: object) -> None:
        from wanplan.remote.client import TOKENS_FILE, Client  # an extra, which other labs do without

        self._lab, self._host, self._urls = lab, lab.host("control"), dict[Host, str]()
        self._daemons: dict[str, tuple[Host, subprocess.Popen[bytes]]] = {}
        data = self._host.folder / "data"
        listening = "--host", "0.0.0.0", "--allow-plain", "--period", "1h", "--poll-period", "0.5s"
        self.controller = self._started(
            self._host, "controller", "serve", "--data", data, *listening, *options
        )
        self.wait("the controller to start", (data / "address").exists)
        self._client = lab.cleanup.enter_context(Client(data=data))
        self._token = json.loads((data / TOKENS_FILE).read_text())["agent"]

    def ask(self, work: "Callable[[Client], Result]") -> Result:
        return self._host.call(lambda: work(self._client))

    def start(self, host: Host, command: str, *arguments: object) -> subprocess.Popen[bytes]:
        """A daemon with an agent's token."""
        if host not in self._urls:
            stem = f"10.255.{len(self._urls)}."
            self._lab.join(self._host, [f"{stem}1/24"], host, [f"{stem}2/24"])
            self._urls[host] = f"http://{stem}1:8470"
        return self._started(
            host, command, command, *arguments, WANPLAN_URL=self._urls[host], WANPLAN_TOKEN=self._token
        )

    def wait(self, what: str, holds: Callable[[], object]) -> None:
        """It gives up at once if a daemon has failed."""

        def holds_while_all_run() -> object:
            for label, (host, daemon) in self._daemons.items():
                if (daemon.poll() or 0) > 0:
                    log = (host.folder / f"{label.partition(' ')[0]}.log").read_text()
                    raise WanplanError(f"The lab's {label} has ended: {log.strip()[-400:]}")
            return holds()

        if wait_until(holds_while_all_run, _PATIENCE) is None:
            raise WanplanError(f"The lab waited in vain for {what}.")

    def _started(
        self, host: Host, label: str, *arguments: object, **environment: object
    ) -> subprocess.Popen[bytes]:
        daemon = host.start(label, *WANPLAN, *arguments, **environment)
        self._daemons[f"{label} on {host.name}"] = host, daemon
        return daemon
