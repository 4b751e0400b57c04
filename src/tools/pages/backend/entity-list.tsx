import type { ComponentChildren as Children, VNode } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { Badge, type Column, Field, Table } from '../kit/components.js';
import { type Reply, type Row, useBackend } from './frame.js';
import { type Entity, fieldsOf, type Property, type Schema, titleOf } from './openapi.js';

const PAGE_SIZE = 25;
/** A longer text is cut in its cell, and opens on a click. */
const SHORT_TEXT = 40;

interface Props {
  entity: Entity;
  /** The search, `sort` and `offset`, from the page's URL. A new one loads the rows again. */
  query: URLSearchParams;
  onQuery: (changes: Record<string, string>, history?: 'assign' | 'replace') => void;
}

function listPath(entity: Entity, query: URLSearchParams): string | undefined {
  const idIn = (name: string): string => encodeURIComponent(query.get(name) ?? '');
  if (idIn('id')) return `${entity.path}/${idIn('id')}`;
  const parent = entity.parents.find(({ field }) => idIn(field));
  if (!entity.operations.includes('list') || (!parent && !entity.listedAlone)) return undefined;
  const known = [...query].filter(([name]) => [...entity.findBy, 'sort', 'offset'].includes(name));
  const path = parent ? parent.listPath.replace(':id', idIn(parent.field)) : entity.path;
  return `${path}?${new URLSearchParams([...known, ['limit', `${PAGE_SIZE}`]])}`;
}

export function SearchForm({ entity, query, onQuery }: Props): VNode | false {
  const parents = entity.parents.map(({ field }) => field);
  const names = new Set([
    ...(entity.operations.includes('get') ? ['id'] : []),
    ...(entity.operations.includes('list') ? [...parents, ...entity.findBy] : []),
  ]);
  const [typed, setTyped] = useState(new Map<string, string>());
  useLayoutEffect(() => setTyped(new Map(query)), [`${query}`]);
  const type = (name: string, value: string): void => {
    // A child is listed below one parent at a time.
    const cleared = parents.includes(name) ? parents.map((other) => [other, ''] as const) : [];
    setTyped(new Map([...typed, ...cleared, [name, value]]));
  };
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    onQuery({ ...Object.fromEntries(typed), offset: '' });
  };
  const inputs = [...names].map((name) => (
    <Field label={titleOf(name)}>
      <input
        type="search"
        value={typed.get(name) ?? ''}
        onInput={(event) => type(name, event.currentTarget.value)}
      />
    </Field>
  ));
  return (
    names.size > 0 && (
      <search>
        <form class="bar row wrap" onSubmit={onSubmit}>
          {inputs}
          <button type="submit">Search</button>
        </form>
      </search>
    )
  );
}

export function Results({
  entity,
  query,
  onQuery,
  actions,
}: Props & { actions: Column<Row>[1] }): Children {
  const call = useBackend();
  const path = listPath(entity, query);
  const [loaded, setLoaded] = useState<(Reply & { offset: number }) | undefined>(undefined);
  useLayoutEffect(() => {
    let isCurrent = true;
    const load = async (path: string, offset: number): Promise<void> => {
      const reply = await call('GET', path);
      if (!isCurrent) return;
      const total = reply.body.error ? undefined : reply.body.total;
      const wasEmptied = total !== undefined && offset > 0 && offset >= total;
      const lastPage = Math.max(0, Math.ceil((total ?? 0) / PAGE_SIZE) - 1);
      if (wasEmptied) onQuery({ offset: `${lastPage * PAGE_SIZE}` }, 'replace');
      else setLoaded({ ...reply, offset });
    };
    if (path) void load(path, Number(query.get('offset')));
    return () => {
      isCurrent = false;
    };
  }, [query]);

  if (!path) {
    const [parent] = entity.operations.includes('list') ? entity.parents : [];
    if (!parent) return <p class="empty quiet">The model has no list of these.</p>;
    const link = <a href={`#${parent.entity}`}>{titleOf(parent.entity)}</a>;
    return (
      <p class="empty quiet">
        These are listed by parent. Enter its id above, or open them from a {link}.
      </p>
    );
  }
  if (!loaded) return undefined;
  const { body, offset } = loaded;
  if (body.error)
    return (
      <p class="empty bad" role="alert">
        {body.error.message}
      </p>
    );
  const [rows, total] = [[body.data].flat(), body.total ?? 1];
  if (rows.length === 0) return <p class="empty quiet">No rows.</p>;

  const sort = query.get('sort');
  const columnOf = ({ name, schema }: Property): Column<Row> => [
    <button
      type="button"
      class="plain quiet"
      disabled={schema.type === 'object' || schema.type === 'array'}
      onClick={() => onQuery({ sort: sort === name ? `-${name}` : name, offset: '' })}
    >
      {titleOf(name) + (sort === name ? ' ↑' : sort === `-${name}` ? ' ↓' : '')}
    </button>,
    (row) => cellOf(Object.hasOwn(row, name) ? row[name] : undefined, schema),
  ];
  const columns = [{ name: 'id', schema: {} }, ...fieldsOf(entity)].map(columnOf);
  const end = offset + rows.length;
  const turn = (text: string, to: number, disabled: boolean): VNode => (
    <button type="button" disabled={disabled} onClick={() => onQuery({ offset: `${to || ''}` })}>
      {text}
    </button>
  );
  return (
    <>
      <div class="records">
        <Table
          columns={[...columns, ['', actions]]}
          rows={rows}
          attributesOf={({ id }) => ({ key: id })}
        />
      </div>
      <div class="bar row">
        <span class="quiet grow">{`${offset + 1}–${end} of ${total}`}</span>
        {turn('Previous', Math.max(0, offset - PAGE_SIZE), offset === 0)}
        {turn('Next', end, end >= total)}
      </div>
    </>
  );
}

function cellOf(value: unknown, { format }: Schema): Children {
  if (value === undefined || value === null)
    return <span class="quiet">{value === null ? 'null' : '–'}</span>;
  if (typeof value === 'boolean') return value ? <Badge tone="good">Yes</Badge> : <Badge>No</Badge>;
  if (format === 'date-time') return new Date(`${value}`).toLocaleString();
  const text = typeof value === 'object' ? JSON.stringify(value) : `${value}`;
  return text.length > SHORT_TEXT ? (
    <details>
      <summary>{text}</summary>
    </details>
  ) : (
    text
  );
}
