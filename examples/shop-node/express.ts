// A whole shop. Beside `receiver dev`: npm ci && env $(cat ../../.receiver/shop.env) TEST_COINS=yes npm start
import express from "express";
import { Webhook } from "standardwebhooks";

type ShopEvent = { data: { order_id: string; match?: string } };
const { RECEIVER_URL, API_TOKEN, FORWARD_SECRET = "", TEST_COINS, PORT = "3000" } = process.env;
const paid = new Set<string>(); // really: UPDATE orders SET paid = true WHERE id = … AND NOT paid
const app = express();

// Before any express.json(), since the signature is over the raw bytes.
app.post("/events", express.raw({ type: "*/*", limit: "8mb" }), (request, response) => {
  let event: ShopEvent;
  try {
    event = new Webhook(FORWARD_SECRET).verify(request.body, request.headers as Record<string, string>) as ShopEvent;
  } catch {
    return response.sendStatus(401);
  }
  if (event.data.match === "matched" && !paid.has(event.data.order_id)) {
    paid.add(event.data.order_id);
    console.log("fulfil", JSON.stringify(event.data.order_id));
  }
  response.sendStatus(204);
});

app.use(express.json());

app.post("/buy/:order", async (request, response) => {
  const answer = await fetch(`${RECEIVER_URL}/v1/checkouts/default`, {
    method: "POST",
    headers: { Authorization: `Bearer ${API_TOKEN}` },
    body: JSON.stringify({ order_id: request.params.order, price: { amount: "12.34", currency: "USD" }, test: TEST_COINS === "yes" }),
  });
  const checkout = (await answer.json()) as { checkout_url: string; detail?: string };
  if (!answer.ok) return response.status(answer.status).json(checkout.detail);
  response.redirect(303, checkout.checkout_url);
});

app.listen(Number(PORT), "127.0.0.1", () => console.log("listening on", PORT));
