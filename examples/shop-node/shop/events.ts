import { Webhook } from "standardwebhooks";
import { markPaid } from "./cart";
import { sql } from "./database";
import { declineEvent } from "./receiver";
import { Refusal } from "./refusal";
import { decide, type Order, type ShopEvent } from "./rule";
import { setting, shop } from "./settings";

const webhook = new Webhook(setting("FORWARD_SECRET"));

/** Answer 2xx only once this has returned. After any other answer, the receiver sends the event again. */
export async function handleEvent(rawBody: string, headers: Record<string, string>): Promise<void> {
  const event = verify(rawBody, headers);
  const id = event.data.order_id ?? "";

  const decision = await sql.begin(async (tx) => {
    const [order] = await tx<Order[]>`SELECT * FROM shop.orders WHERE id = ${id} FOR UPDATE`;
    const decision = decide(shop, event, order);
    if (decision.action === "fulfil") {
      await markPaid(tx, id, event.data.checkout_intent_id);
    } else if (decision.action === "decline") {
      await tx`
        UPDATE shop.orders SET declined_events = array_append(declined_events, ${event.id})
        WHERE id = ${id} AND ${event.id} <> ALL (declined_events)`;
    }
    return decision;
  });

  // After the commit, so that the shop keeps to its decline even if the answer is lost.
  if (decision.action === "decline") await declineEvent(event.seq, decision.reason);
  console.log(`event ${event.seq}, order ${JSON.stringify(id)}: ${decision.action}`);
}

function verify(rawBody: string, headers: Record<string, string>): ShopEvent {
  try {
    return webhook.verify(rawBody, headers) as ShopEvent;
  } catch {
    throw new Refusal(401, "bad signature");
  }
}
