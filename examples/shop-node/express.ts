// A shop's routes, with no pages. Start reading at shop/events.ts. Beside `receiver dev`:
//
//   npm ci && env $(cat ../../.receiver/shop.env) TEST_COINS=yes npm start
import type { AddressInfo } from "node:net";
import express, { type NextFunction, type Request, type Response } from "express";
import { cancel, changeCart, payByCard, placeOrder } from "./shop/cart";
import { checkOut } from "./shop/checkout";
import { handleEvent } from "./shop/events";
import { Refusal } from "./shop/refusal";
import { port } from "./shop/settings";
import { showOrder } from "./shop/status";
import { createTables } from "./tables";

const app = express();

// Before any express.json(), since the signature is over the body exactly as it came.
app.post("/events", express.text({ type: "*/*", limit: "8mb" }), async (request, response) => {
  await handleEvent(request.body, request.headers as Record<string, string>);
  response.sendStatus(204);
});

app.use(express.urlencoded());

app.post("/buy", async (request, response) => {
  const id = await placeOrder(request.body?.form_key, request.body?.bags);
  response.redirect(303, await checkOut(id));
});

app.get("/orders/:id", async (request, response) => {
  response.json(await showOrder(request.params.id));
});

app.post("/orders/:id/pay", async (request, response) => {
  response.redirect(303, await checkOut(request.params.id));
});

app.post("/orders/:id/cart", async (request, response) => {
  await changeCart(request.params.id, request.body?.bags);
  response.redirect(303, `/orders/${request.params.id}`);
});

app.post("/orders/:id/cancel", async (request, response) => {
  await cancel(request.params.id);
  response.redirect(303, `/orders/${request.params.id}`);
});

app.post("/orders/:id/card", async (request, response) => {
  await payByCard(request.params.id);
  response.redirect(303, `/orders/${request.params.id}`);
});

app.use((error: unknown, _: Request, response: Response, next: NextFunction) => {
  if (!(error instanceof Refusal)) return next(error);
  response.status(error.status).type("text").send(error.message);
});

await createTables();
const server = app.listen(port, "127.0.0.1", (error) => {
  if (error) throw error;
  console.log(`listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
