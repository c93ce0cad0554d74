// Calls the route handlers as Next.js would, so that they can be tried without it.
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { port } from "../shop/settings";
import { createTables } from "../tables";
import { POST as buy } from "./app/buy/route";
import { POST as events } from "./app/events/route";
import { POST as changeOrder } from "./app/orders/[id]/[action]/route";
import { GET as showOrder } from "./app/orders/[id]/route";

async function route(request: Request): Promise<Response> {
  const [, first, id = "", action = ""] = new URL(request.url).pathname.split("/");
  const context = { params: Promise.resolve({ id, action }) };
  switch (`${request.method} /${first}`) {
    case "POST /events":
      return events(request, context);
    case "POST /buy":
      return buy(request, context);
    case "POST /orders":
      return changeOrder(request, context);
    case "GET /orders":
      return showOrder(request, context);
    default:
      return new Response(null, { status: 404 });
  }
}

const server = createServer(async (incoming, outgoing) => {
  try {
    const request = new Request(`http://127.0.0.1${incoming.url}`, {
      method: incoming.method,
      headers: incoming.headers as Record<string, string>,
      body: incoming.method === "POST" ? await text(incoming) : null,
    });
    const response = await route(request);
    outgoing.writeHead(response.status, Object.fromEntries(response.headers)).end(await response.text());
  } catch (error) {
    console.error(error);
    outgoing.writeHead(500).end();
  }
});

await createTables();
server.listen(port, "127.0.0.1", () => console.log(`listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`));
