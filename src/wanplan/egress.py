"""The `wanplan egress` commands. The names in `__all__` are public."""

from wanplan.api.egress.bill import Bill, bill
from wanplan.api.egress.replay import plan, replay
from wanplan.api.egress.results import BillableRates, BilledMonth
from wanplan.api.egress.slot_result import SlotDecision
from wanplan.api.egress.step import step

__all__ = ["Bill", "BillableRates", "BilledMonth", "SlotDecision", "bill", "plan", "replay", "step"]
