import postgres from "postgres";
import { setting } from "./settings";

// It gives each numeric as a string, so no amount is ever a float.
export const sql = postgres(setting("SHOP_DATABASE_URL"), { onnotice: () => {} });

export type Transaction = postgres.TransactionSql;
