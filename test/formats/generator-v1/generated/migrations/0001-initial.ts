// Generated once. You may edit it until a database has applied it.
import type { Migration } from 'verticle/rest';

export default {
  format: 1,
  steps: [
    {
      do: 'createTable',
      table: 'sample',
      columns: [
        { name: 'above_id', type: 'integer', references: 'sample' },
        { name: 'text', type: 'text', length: 9, notNull: true },
        { name: 'kind', type: 'text', notNull: true },
        { name: 'count', type: 'integer', notNull: true },
        { name: 'share', type: 'number', notNull: true },
        { name: 'done', type: 'boolean', notNull: true },
        { name: 'when', type: 'date', notNull: true },
        { name: 'parts', type: 'json', notNull: true },
        { name: 'absent', type: 'text' },
        { name: 'absent__null', type: 'boolean' },
        { name: 'empty', type: 'text' },
        { name: 'empty__null', type: 'boolean' },
      ],
    },
    {
      do: 'createIndex',
      table: 'sample',
      name: 'sample_above_id_id_ee70991d',
      columns: ['above_id', 'id'],
    },
    {
      do: 'createIndex',
      table: 'sample',
      name: 'sample_above_id_kind_id_2ecebafe',
      columns: ['above_id', 'kind', 'id'],
    },
    {
      do: 'createIndex',
      table: 'sample',
      name: 'sample_text_dd16c291',
      columns: ['text'],
      unique: true,
    },
    {
      do: 'createIndex',
      table: 'sample',
      name: 'sample_kind_id_29bd7b0b',
      columns: ['kind', 'id'],
    },
  ],
} satisfies Migration;
