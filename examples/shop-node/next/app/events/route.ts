import { handleEvent } from "../../../shop/events";
import { answering } from "../../answers";

export const POST = answering(async (request) => {
  await handleEvent(await request.text(), Object.fromEntries(request.headers));
  return new Response(null, { status: 204 });
});
