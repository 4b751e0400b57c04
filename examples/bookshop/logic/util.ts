import { HttpError } from 'verticle';
import type { UtilLogic } from '../generated/index.js';

export default {
  async searchById({ params }, { repositories }) {
    const book = await repositories.book.get(params.id);
    if (!book) throw new HttpError(404, `There is no book ${params.id}.`);
    return book;
  },

  // The repositories filter by find-by fields only, so this is a query of its own.
  async search({ body: { author, title } }, { db }) {
    let query = db.selectFrom('book').select(['id', 'title', 'author', 'hardcover']);
    if (author !== undefined) query = query.where('author', '=', author);
    if (title !== undefined) query = query.where('title', '=', title);
    const rows = await query.orderBy('id').limit(100).execute();
    return rows.map((row) => ({ ...row, hardcover: Boolean(row.hardcover) }));
  },
} satisfies UtilLogic;
