import { cancel, changeCart, payByCard } from "../../../../../shop/cart";
import { checkOut } from "../../../../../shop/checkout";
import { answering, seeOther } from "../../../../answers";

type Context = { params: Promise<{ id: string; action: string }> };

export const POST = answering(async (request, { params }: Context) => {
  const { id, action } = await params;
  switch (action) {
    case "pay":
      return seeOther(await checkOut(id));
    case "cart":
      await changeCart(id, new URLSearchParams(await request.text()).get("bags"));
      break;
    case "cancel":
      await cancel(id);
      break;
    case "card":
      await payByCard(id);
      break;
    default:
      return new Response(null, { status: 404 });
  }
  return seeOther(`/orders/${id}`);
});
