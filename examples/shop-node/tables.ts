import { readFile } from "node:fs/promises";
import { sql } from "./shop/database";

/** Stands for your own migrations. */
export async function createTables(): Promise<void> {
  await sql.unsafe(await readFile(new URL("../orders/schema.sql", import.meta.url), "utf8"));
}
