// app/buy/[order]/route.ts
export async function POST(_: Request, { params }: { params: Promise<{ order: string }> }): Promise<Response> {
  const { RECEIVER_URL, API_TOKEN, TEST_COINS } = process.env;
  const answer = await fetch(`${RECEIVER_URL}/v1/checkouts/default`, {
    method: "POST",
    headers: { Authorization: `Bearer ${API_TOKEN}` },
    body: JSON.stringify({ order_id: (await params).order, price: { amount: "12.34", currency: "USD" }, test: TEST_COINS === "yes" }),
  });
  const checkout = (await answer.json()) as { checkout_url: string; detail?: string };
  return answer.ok ? Response.redirect(checkout.checkout_url, 303) : Response.json(checkout.detail, { status: answer.status });
}
