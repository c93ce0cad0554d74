// A shop's handler of events. Run it with: npm ci && FORWARD_SECRET=whsec_… npm start
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";

/** @typedef {{id: string, type: string, data: {order_id?: string | null, match?: string}}} ShopEvent */

const webhook = new Webhook(String(process.env.FORWARD_SECRET));
/** @type {Set<string | null | undefined>} In a real shop: UPDATE orders SET paid = true WHERE id = … AND NOT paid. */
const paid = new Set();

const server = createServer(async (request, response) => {
  /** @type {ShopEvent} */
  let event;
  try {
    event = webhook.verify(await buffer(request), request.headers); // the raw bytes, never parsed JSON
  } catch {
    return response.writeHead(401).end();
  }
  const order = event.data.order_id;
  if (event.data.match !== "matched") {
    console.log(`look at ${event.data.match ?? event.type}`, JSON.stringify(order));
  } else if (!paid.has(order)) {
    console.log("fulfil", JSON.stringify(order));
    paid.add(order);
  }
  response.writeHead(204).end();
});
server.listen(Number(process.env.PORT ?? 3000), "127.0.0.1", () => console.log("listening on", server.address().port));
