"""The methods that `compare` and `replay` are given, each perhaps with a setting of its own: `pop:64`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, get_args

from wanplan.api.methods import check_method, objectives_of
from wanplan.model.choices import Method, Objective
from wanplan.model.errors import InputError
from wanplan.model.tuning import MethodOptions
from wanplan.timeline.planning import Restart

_SETTINGS = {"pop": ("parts", int), "ncflow": ("cluster_count", int), "fleischer": ("epsilon", float)}
_FORMS = (
    f"Use {', '.join(get_args(Method))} or smore, or pop:PARTS, ncflow:CLUSTERS, "
    "fleischer:EPSILON or smore:TUNNELS"
)


@dataclass(frozen=True)
class Variant:
    name: str
    method: Method
    options: MethodOptions = field(default_factory=MethodOptions)
    tunnels: str | None = None
    restart: Restart = "warm"


def variants_of(methods: str | Iterable[str], objective: Objective, *, in_replay: bool) -> list[Variant]:
    listed = [methods] if isinstance(methods, str) else methods
    names = dict.fromkeys(name for text in listed for name in map(str.strip, str(text).split(",")) if name)
    if not names:
        raise InputError(f"No method is given. {_FORMS}.")
    variants = [_parse(name, in_replay=in_replay) for name in names]
    for variant in variants:
        check_method(variant.method, objective)
    return variants


def only_max_flow(variants: Iterable[Variant]) -> bool:
    return any(objectives_of(variant.method) == ("max-flow",) for variant in variants)


def _parse(name: str, *, in_replay: bool) -> Variant:
    method: Any
    setting: Any
    method, _, setting = name.partition(":")
    if method in get_args(Method) and not setting:
        return Variant(name, method)
    if method == "smore" and re.fullmatch(r"[0-9]{0,9}", setting):
        return Variant(name, "auto", tunnels=f"oblivious:{setting or 4}")
    if method in _SETTINGS and re.fullmatch(
        r"[0-9]{1,9}" if method != "fleischer" else r"[0-9]?\.[0-9]{1,9}", setting
    ):
        option, kind = _SETTINGS[method]
        options: Any = {option: kind(setting)}
        return Variant(name, method, options)
    if in_replay and method in ("auto", "prices", "lp") and setting in get_args(Restart):
        return Variant(name, method, restart=setting)
    raise InputError(
        f"There is no method {name!r}. {_FORMS}{', or prices:cold or prices:steady' * in_replay}."
    )
