import { sql } from "./database";
import { paymentsOf } from "./receiver";
import { Refusal } from "./refusal";
import type { Order } from "./rule";

export type ShownOrder = Pick<Order, "id" | "bags" | "total" | "currency"> & { status: string };

/** For the thank-you page. Coming there proves nothing, since a payer who gives up is sent there too. */
export async function showOrder(id: string): Promise<ShownOrder> {
  const [order] = await sql<Order[]>`SELECT * FROM shop.orders WHERE id = ${id}`;
  if (!order) throw new Refusal(404, "there is no such order");
  return { id, bags: order.bags, total: order.total, currency: order.currency, status: await statusOf(order) };
}

/** Only tells the customer. It never fulfils: that is for the rule. */
async function statusOf(order: Order): Promise<string> {
  if (order.paid_by) return "Paid. Thank you!";
  // The payer is often back before the event has come. Asking also has the receiver check with AllScale sooner.
  const known = await paymentsOf(order.id).catch(console.error);
  if (!known) return "We cannot check for your payment just now.";
  if (known.paid) return "Your payment has arrived, and we are confirming it.";
  if (known.payments.some((payment) => payment.standing !== "refunded")) {
    return "Your payment does not fit this order. A person will look at it.";
  }
  return order.cancelled ? "Cancelled." : "No payment has arrived yet.";
}
