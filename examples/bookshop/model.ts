import { entity, field, model, parent } from 'verticle/model';
import { z } from 'zod';

const Book = entity({
  fields: {
    title: field(z.string().max(128), { findBy: true }),
    author: z.string().max(255),
    hardcover: z.boolean(),
  },
  authority: { write: 'editor' },
});

const Chapter = entity({
  fields: {
    bookId: parent('Book'),
    name: field(z.string().max(128), { findBy: true }),
    page: z.int(),
  },
  authority: { write: 'editor' },
});

const Search = z.object({
  author: z.string().optional(),
  title: z.string().optional(),
  email: z.email(),
});

export default model({
  name: 'bookshop',
  description: 'Books and their chapters.',
  messages: { Search },
  entities: { Book, Chapter },
  groups: {
    util: {
      prefix: '/util',
      endpoints: {
        searchById: {
          description: 'Find one book, on a worker thread',
          method: 'GET',
          path: 'search/:id',
          params: { id: z.int() },
          result: Book,
          blocking: true,
        },
        search: {
          description: 'Find books by author and title',
          method: 'POST',
          path: 'search',
          body: Search,
          result: z.array(Book),
        },
      },
    },
  },
});
