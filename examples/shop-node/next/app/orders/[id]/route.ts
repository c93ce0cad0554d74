import { showOrder } from "../../../../shop/status";
import { answering } from "../../../answers";

type Context = { params: Promise<{ id: string }> };

export const GET = answering(async (_, { params }: Context) => {
  const { id } = await params;
  return Response.json(await showOrder(id));
});
