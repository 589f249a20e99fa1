"""`wanplan serve`."""

import os
import threading
from collections.abc import Callable

from wanplan.control.settings import settings_from
from wanplan.model.errors import needing_extra


def serve(
    data: str | os.PathLike[str] | None = None,
    *,
    config: str | os.PathLike[str] | None = None,
    stop: threading.Event | None = None,
    ready: Callable[[str], None] | None = None,
    **settings: object,
) -> None:
    """Run the controller on the folder `data` until `stop` is set. `ready` gets its URL once it answers.

    `settings` are the command's options, such as `port=0` or `period="30s"`. They win over the environment,
    and that over the TOML file `config`.
    """
    chosen = settings_from(config, settings | {"data": data})
    with needing_extra("serve"):
        from wanplan.control.running import run
    run(chosen, stop or threading.Event(), ready)
