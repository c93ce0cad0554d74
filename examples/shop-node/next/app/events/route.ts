// app/events/route.ts
import { Webhook } from "standardwebhooks";

type ShopEvent = { data: { order_id: string; match?: string } };
const paid = new Set<string>(); // really: UPDATE orders SET paid = true WHERE id = … AND NOT paid

export async function POST(request: Request): Promise<Response> {
  let event: ShopEvent;
  try {
    event = new Webhook(process.env.FORWARD_SECRET ?? "").verify(await request.text(), Object.fromEntries(request.headers)) as ShopEvent;
  } catch {
    return new Response(null, { status: 401 });
  }
  if (event.data.match === "matched" && !paid.has(event.data.order_id)) {
    paid.add(event.data.order_id);
    console.log("fulfil", JSON.stringify(event.data.order_id));
  }
  return new Response(null, { status: 204 });
}
