import type { Shop } from "./rule";

/** Settings are read when a module loads, so `next build` needs them too. */
export function setting(name: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`set ${name}`);
  return value;
}

/** TEST_COINS lets coins that are worth nothing pay for an order. Leave it unset in production. */
export const shop: Shop = { store: process.env.STORE || "default", test: process.env.TEST_COINS === "yes" };

export const port: number = Number(process.env.PORT || 3000);

/** Where a payer comes back to. */
export const shopURL: string = process.env.SHOP_URL || `http://127.0.0.1:${port}`;
