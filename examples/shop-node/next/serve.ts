// Calls the two route handlers as Next.js would, so that they can be tried without it.
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { POST as buy } from "./app/buy/[order]/route.js";
import { POST as events } from "./app/events/route.js";

const { PORT = "3000" } = process.env;

createServer(async (incoming, outgoing) => {
  const headers = incoming.headers as Record<string, string>;
  const request = new Request(`http://127.0.0.1${incoming.url}`, { method: "POST", headers, body: await text(incoming) });
  const order = incoming.url?.split("/buy/")[1];
  const response = await (order ? buy(request, { params: Promise.resolve({ order }) }) : events(request));
  outgoing.writeHead(response.status, Object.fromEntries(response.headers)).end(await response.text());
}).listen(Number(PORT), "127.0.0.1", () => console.log("listening on", PORT));
