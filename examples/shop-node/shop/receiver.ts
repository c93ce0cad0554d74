// The shop's client of the receiver's API.
import { Refusal } from "./refusal";
import type { Price } from "./rule";
import { setting, shop, shopURL } from "./settings";

const receiverURL = setting("RECEIVER_URL");
const apiToken = setting("API_TOKEN");

export type Checkout = { checkout_intent_id: string; checkout_url: string };

/** The same request gets the same checkout, so put nothing in it that differs between two clicks. */
export async function createCheckout(orderID: string, price: Price): Promise<Checkout> {
  const { status, text } = await call("POST", `/v1/checkouts/${shop.store}`, {
    order_id: orderID,
    price,
    description: "Coffee",
    redirect_url: `${shopURL}/orders/${orderID}`,
    test: shop.test,
  });
  if (status === 409) throw new Refusal(409, "a payment for this order has arrived, or is on its way");
  if (status !== 201 && status !== 200) throw new Error(`creating a checkout: ${status} ${text}`);
  return JSON.parse(text) as Checkout;
}

/** Hands a payment to a person. To repeat it does no harm. */
export async function declineEvent(seq: number, reason: string): Promise<void> {
  const { status, text } = await call("POST", `/v1/events/${seq}/decline`, { reason });
  // 404 means that the receiver no longer has the event, as after a restore.
  if (status !== 200 && status !== 404) throw new Error(`declining event ${seq}: ${status} ${text}`);
}

export type OrderPayments = { paid: boolean; payments: { standing: string }[] };

export async function paymentsOf(orderID: string): Promise<OrderPayments> {
  const query = new URLSearchParams({ order_id: orderID, test: String(shop.test) });
  const { status, text } = await call("GET", `/v1/orders/${shop.store}?${query}`);
  if (status === 404) return { paid: false, payments: [] }; // the order has no checkout yet
  if (status !== 200) throw new Error(`asking about an order: ${status} ${text}`);
  return JSON.parse(text) as OrderPayments;
}

/** Returns only the receiver's own answers. A proxy's 200 or 404 has declined nothing, so that is an error. */
async function call(method: "GET" | "POST", path: string, body?: object): Promise<{ status: number; text: string }> {
  const response = await fetch(receiverURL + path, {
    method,
    headers: { Authorization: `Bearer ${apiToken}`, "Content-Type": "application/json" },
    body: JSON.stringify(body),
    redirect: "error",
    signal: AbortSignal.timeout(20_000), // creating a checkout may take 15 s
  });
  const text = await response.text();
  const ownType = response.ok ? "application/json" : "application/problem+json";
  if (!response.headers.get("Content-Type")?.startsWith(ownType)) {
    throw new Error(`${method} ${path}: ${response.status} did not come from the receiver's API`);
  }
  return { status: response.status, text };
}
