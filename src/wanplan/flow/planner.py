"""Each objective, in terms of the two ways to plan: all classes balanced together, or class by class."""

from dataclasses import replace

import numpy as np

from wanplan.flow.balanced import Balance, balance, share_out
from wanplan.flow.by_class import class_by_class, plan_of
from wanplan.flow.methods import HEURISTICS
from wanplan.flow.setting import FULL, Setting
from wanplan.flow.tidy import shorten
from wanplan.model.choices import Objective
from wanplan.model.plan import Plan

_FITS = 1 + FULL


def make_plan(setting: Setting, objective: Objective) -> Plan:
    if objective == "min-mlu":
        return share_out(setting, balance(setting, setting.gap))
    heuristic = HEURISTICS.get(setting.method)
    if heuristic and "auto" not in heuristic.objectives:
        return class_by_class(setting, "max-flow")
    if objective != "auto" and len(setting.traffic.classes) < 2:
        return class_by_class(setting, objective)
    with setting.run.share_of_time(0.5):
        if objective == "auto":
            found = balance(setting, setting.gap, _FITS)
            if found.proof.bound <= _FITS < found.peak and not heuristic:  # a near thing, so look closer
                found = balance(setting, setting.gap / 30, _FITS)
        else:
            found = balance(setting, setting.gap, _FITS, setting.good_enough)
    if objective == "auto" and found.peak <= _FITS:
        return share_out(setting, found)
    if found.peak <= _FITS and found.routing is not None:
        return _all_classes_whole(setting, objective, found)
    plan = class_by_class(setting, "max-flow" if objective == "auto" else objective)
    return replace(plan, misfit_price=found.proof.price)


def _all_classes_whole(setting: Setting, objective: Objective, found: Balance) -> Plan:
    """Where several classes fit together, a plan in which none stands in another's way."""
    network, free = setting.network, np.zeros(len(setting.length))
    if setting.earlier is None and found.routing is not None:
        shorten(found.routing, (network.capacity - network.background)[network.arcs.link])
    classes = []
    for asked, each in zip(setting.traffic.classes, share_out(setting, found).classes, strict=True):
        largest = asked.demand[each.member].max(initial=0.0)
        value = float({"max-flow": each.rate.sum(), "max-min": largest}.get(objective, 1.0))
        classes.append(replace(each, value=value, bound=value, price=free))
    return plan_of(objective, classes, free)
