import { sql } from "./database";
import { createCheckout } from "./receiver";
import { orderIsClosed } from "./refusal";
import type { Price } from "./rule";

/** Returns the URL of a checkout for the cart as it is now. It holds no lock while it waits for AllScale. */
export async function checkOut(id: string): Promise<string> {
  // Note the price before the call. To note it afterwards would undo a change to the cart that came in between.
  const [price] = await sql<Price[]>`
    UPDATE shop.orders SET asked = total WHERE id = ${id} AND is_open
    RETURNING asked AS amount, currency`;
  if (!price) throw orderIsClosed();

  const checkout = await createCheckout(id, price);
  await sql`
    INSERT INTO shop.checkouts (id, order_id, amount, currency)
    VALUES (${checkout.checkout_intent_id}, ${id}, ${price.amount}, ${price.currency})
    ON CONFLICT DO NOTHING`;

  const [stillAsked] = await sql`SELECT id FROM shop.orders WHERE id = ${id} AND is_open AND asked = ${price.amount}`;
  // If the order changed meanwhile, starting again also makes its new price the newest that the receiver has.
  return stillAsked ? checkout.checkout_url : checkOut(id);
}
