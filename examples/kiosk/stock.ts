import type { Context } from 'verticle';
import { HttpError } from 'verticle/http';
import { openDatabase } from 'verticle/sql';

export interface Product {
  id: number;
  name: string;
  /** The price, in euro cents. */
  cents: number;
  inStock: number;
}

const FIRST_PRODUCTS: Product[] = [
  { id: 1, name: 'Newspaper', cents: 250, inStock: 100 },
  { id: 2, name: 'Coffee', cents: 320, inStock: 500 },
  { id: 3, name: 'Umbrella', cents: 1200, inStock: 5 },
];

export interface Stock {
  list(): Promise<Product[]>;
  find(id: number): Promise<Product>;
  sell(id: number, quantity: number): Promise<Product>;
}

/** The products, in the database at `DATABASE_URL`, or else in a SQLite file. */
export async function openStock(ctx: Context): Promise<Stock> {
  const db = await openDatabase<{ product: Product }>(ctx);

  // Every instance does this at its start. They take turns, and only the first changes anything.
  await db.changeSchema(async (transaction) => {
    await transaction.schema
      .createTable('product')
      .ifNotExists()
      .addColumn('id', 'integer', (column) => column.primaryKey())
      .addColumn('name', 'text', (column) => column.notNull())
      .addColumn('cents', 'integer', (column) => column.notNull())
      .addColumn('inStock', 'integer', (column) => column.notNull())
      .execute();
    await transaction
      .insertInto('product')
      .values(FIRST_PRODUCTS)
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  });

  const list = () => db.selectFrom('product').selectAll().orderBy('id').execute();

  async function find(id: number): Promise<Product> {
    const product = await db
      .selectFrom('product')
      .selectAll()
      .where('id', '=', id)
      .executeTakeFirst();
    if (!product) throw new HttpError(404, `There is no product ${id}.`);
    return product;
  }

  async function sell(id: number, quantity: number): Promise<Product> {
    // One statement checks and takes, so two buyers cannot both get the last one.
    const sold = await db
      .updateTable('product')
      .set((eb) => ({ inStock: eb('inStock', '-', quantity) }))
      .where('id', '=', id)
      .where('inStock', '>=', quantity)
      .returningAll()
      .executeTakeFirst();
    if (sold) return sold;
    const { name, inStock } = await find(id);
    throw new HttpError(409, `${name}: ${inStock} left.`);
  }

  return { list, find, sell };
}
