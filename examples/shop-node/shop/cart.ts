// What can happen to an order. There are no accounts: a real shop first checks that the order is the customer's own.
import { sql, type Transaction } from "./database";
import { orderIsClosed, Refusal } from "./refusal";
import { shop } from "./settings";

/** Returns the order's id. formKey is a random text that the Buy form carries, so a double click finds the same order. */
export async function placeOrder(formKey: unknown, bags: unknown): Promise<string> {
  if (typeof formKey !== "string" || !formKey || formKey.length > 100) {
    throw new Refusal(400, "form_key must have 1 to 100 characters");
  }
  const [{ id }] = await sql<[{ id: string }]>`
    INSERT INTO shop.orders (form_key, bags) VALUES (${formKey}, ${parseBags(bags)})
    ON CONFLICT (form_key) DO UPDATE SET form_key = excluded.form_key -- so that the id is returned
    RETURNING id`;
  await changeCart(id, bags); // the customer may have gone back to the form, and changed it
  return id;
}

/** Clears the price last asked, if the cart changes. Its old checkout can still be paid, and is then declined. */
export async function changeCart(id: string, bags: unknown): Promise<void> {
  const wanted = parseBags(bags);
  const { count } = await sql`
    UPDATE shop.orders SET bags = ${wanted}, asked = CASE WHEN bags = ${wanted} THEN asked END
    WHERE id = ${id} AND is_open`;
  if (count === 0) throw orderIsClosed();
}

/** Never cancels a paid order. */
export async function cancel(id: string): Promise<void> {
  const { count } = await sql`UPDATE shop.orders SET cancelled = true WHERE id = ${id} AND paid_by IS NULL`;
  if (count === 0) throw orderIsClosed();
}

/** Stands for any other way to pay. It takes no money, so only a test shop has it. */
export async function payByCard(id: string): Promise<void> {
  if (!shop.test) throw new Refusal(404, "only a test shop pretends to take cards");
  await sql.begin((tx) => markPaid(tx, id, "card"));
}

/** Sets paid_by, and fulfils the order. Every way to pay calls it. */
export async function markPaid(tx: Transaction, id: string, paidBy: string): Promise<void> {
  const { count } = await tx`UPDATE shop.orders SET paid_by = ${paidBy} WHERE id = ${id} AND is_open`;
  if (count === 0) throw orderIsClosed();
  // Your own work goes here, in tx. Leave what cannot be rolled back, such as an email, to whoever reads this row.
  await tx`INSERT INTO shop.shipments (order_id, bags) SELECT id, bags FROM shop.orders WHERE id = ${id}`;
}

function parseBags(field: unknown): number {
  const bags = Number(field);
  if (!Number.isInteger(bags) || bags < 1 || bags > 100) throw new Refusal(400, "bags must be from 1 to 100");
  return bags;
}
