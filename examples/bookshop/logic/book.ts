import { address } from 'verticle';
import type { Book, BookHooks } from '../generated/index.js';

export const newBooks = address<Book>('bookshop.book.created');

export default {
  afterCreate(book, { ctx, afterCommit }) {
    // Not before the commit, or listeners could hear of a book that is then rolled back.
    afterCommit(() => ctx.bus.publish(newBooks, book));
  },
} satisfies BookHooks;
