"""The shop's rule: does this payment pay for this order? It does no I/O."""
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, TypedDict


class Price(TypedDict):
    amount: str
    currency: str


class Payment(TypedDict, total=False):
    order_id: str | None
    checkout_intent_id: str
    match: str
    matched_by: str
    test: bool
    withdrawn: bool
    expected: Price | None


class Event(TypedDict):
    id: str
    seq: int
    store: str
    data: Payment


@dataclass(frozen=True)
class Shop:
    store: str
    test: bool  # lets coins that are worth nothing pay for an order


@dataclass(frozen=True)
class Order:
    """A row of shop.orders. examples/orders/schema.sql explains the columns."""

    total: Decimal
    currency: str
    cancelled: bool
    asked: Decimal | None
    paid_by: str | None
    declined_events: list[str]

    def asked_for(self, price: Price | None) -> bool:
        if price is None:
            return False
        return self.asked == Decimal(price["amount"]) and self.currency == price["currency"]


@dataclass(frozen=True)
class Decision:
    action: Literal["ignore", "fulfil", "decline"]
    reason: str = ""  # of a decline, for the person who gets the case


def decide(shop: Shop, event: Event, order: Order | None) -> Decision:
    payment = event["data"]
    accepted_by_person = payment.get("matched_by") == "operator"

    # checkout.expired ends here too. It may be an old tab's, so it must never cancel a paid order.
    if payment.get("match") != "matched":
        return Decision("ignore")
    if event["store"] != shop.store or order is None:  # another shop's order
        return Decision("ignore")
    if payment["test"] and not shop.test and not accepted_by_person:  # worthless coins
        return Decision("ignore")
    if order.paid_by in (payment["checkout_intent_id"], "legacy"):  # a repeat
        return Decision("ignore")

    if order.paid_by:
        return Decision("decline", "the order is already paid")
    if order.cancelled:
        return Decision("decline", "the order is cancelled")
    if payment.get("withdrawn"):
        return Decision("decline", "the payment was declined or refunded")
    if not accepted_by_person and not order.asked_for(payment.get("expected")):
        return Decision("decline", f"not the price last asked: the cart is now {order.total} {order.currency}")
    if event["id"] in order.declined_events:
        return Decision("decline", "the shop has declined this before")
    return Decision("fulfil")
