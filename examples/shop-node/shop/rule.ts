// The shop's rule: does this payment pay for this order? It does no I/O.

export type Shop = { store: string; test: boolean };
export type Price = { amount: string; currency: string };

export type ShopEvent = {
  id: string;
  seq: number;
  store: string;
  data: {
    order_id?: string | null;
    checkout_intent_id: string;
    match?: string;
    matched_by?: string;
    test?: boolean;
    withdrawn?: boolean;
    expected?: Price | null;
  };
};

/** A row of shop.orders. examples/orders/schema.sql explains the columns. */
export type Order = {
  id: string;
  bags: number;
  total: string;
  currency: string;
  cancelled: boolean;
  asked: string | null;
  paid_by: string | null;
  declined_events: string[];
};

/** A decline's reason is for the person who gets the case. */
export type Decision = { action: "ignore" | "fulfil" } | { action: "decline"; reason: string };

const ignore: Decision = { action: "ignore" };
const fulfil: Decision = { action: "fulfil" };
const decline = (reason: string): Decision => ({ action: "decline", reason });

export function decide(shop: Shop, event: ShopEvent, order: Order | undefined): Decision {
  const payment = event.data;
  const acceptedByPerson = payment.matched_by === "operator";

  // checkout.expired ends here too. It may be an old tab's, so it must never cancel a paid order.
  if (payment.match !== "matched") return ignore;
  if (event.store !== shop.store || !order) return ignore; // another shop's order
  if (payment.test && !shop.test && !acceptedByPerson) return ignore; // worthless coins
  if (order.paid_by === payment.checkout_intent_id || order.paid_by === "legacy") return ignore; // a repeat

  if (order.paid_by) return decline("the order is already paid");
  if (order.cancelled) return decline("the order is cancelled");
  if (payment.withdrawn) return decline("the payment was declined or refunded");
  if (!acceptedByPerson && !askedFor(order, payment.expected)) {
    return decline(`not the price last asked: the cart is now ${order.total} ${order.currency}`);
  }
  if (order.declined_events.includes(event.id)) return decline("the shop has declined this before");
  return fulfil;
}

function askedFor(order: Order, price: Price | null | undefined): boolean {
  if (!order.asked || !price) return false;
  return trimZeros(order.asked) === trimZeros(price.amount) && order.currency === price.currency;
}

/** Makes "5.00" into "5". Amounts stay text, since a JavaScript number would round them. */
function trimZeros(amount: string): string {
  return amount.includes(".") ? amount.replace(/\.?0*$/, "") : amount;
}
