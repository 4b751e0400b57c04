// Generated once. You may edit it until a database has applied it.
import type { Migration } from 'verticle/rest';

export default {
  format: 1,
  steps: [
    {
      do: 'createTable',
      table: 'book',
      columns: [
        { name: 'title', type: 'text', length: 128, notNull: true },
        { name: 'author', type: 'text', length: 255, notNull: true },
        { name: 'hardcover', type: 'boolean', notNull: true },
      ],
    },
    {
      do: 'createTable',
      table: 'chapter',
      columns: [
        { name: 'book_id', type: 'integer', notNull: true, references: 'book' },
        { name: 'name', type: 'text', length: 128, notNull: true },
        { name: 'page', type: 'integer', notNull: true },
      ],
    },
    { do: 'createIndex', table: 'book', name: 'book_title_id_8b5504a9', columns: ['title', 'id'] },
    {
      do: 'createIndex',
      table: 'chapter',
      name: 'chapter_book_id_id_cc95637c',
      columns: ['book_id', 'id'],
    },
    {
      do: 'createIndex',
      table: 'chapter',
      name: 'chapter_book_id_name_id_f927cef5',
      columns: ['book_id', 'name', 'id'],
    },
    {
      do: 'createIndex',
      table: 'chapter',
      name: 'chapter_name_id_1bf958b2',
      columns: ['name', 'id'],
    },
  ],
} satisfies Migration;
