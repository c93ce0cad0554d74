import { placeOrder } from "../../../shop/cart";
import { checkOut } from "../../../shop/checkout";
import { answering, seeOther } from "../../answers";

export const POST = answering(async (request) => {
  const form = new URLSearchParams(await request.text());
  const id = await placeOrder(form.get("form_key"), form.get("bags"));
  return seeOther(await checkOut(id));
});
