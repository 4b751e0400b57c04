import { render, type VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import { useHash } from '../kit/hooks.js';
import { Results, SearchForm } from './entity-list.js';
import { Frame, Heading, type Row, useBackend } from './frame.js';
import { api, type Entity, titleOf } from './openapi.js';
import { RowForm } from './row-form.js';
import { WriteDialog } from './write-dialog.js';

const TOAST_TIME = 4000;
const entities = api['x-verticle-entities'];

function childLinks(of: Entity, id: number): VNode[] {
  const listed = entities.filter(({ operations }) => operations.includes('list'));
  return listed.flatMap(({ key, parents }) =>
    parents
      .filter(({ entity }) => entity === of.key)
      .map(({ field, listPath }) => (
        <a class="plain" href={`#${key}?${new URLSearchParams({ [field]: `${id}` })}`}>
          {titleOf(`${listPath.split('/').at(-1)}`)} ›
        </a>
      )),
  );
}

interface EntityProps {
  entity: Entity;
  search: string;
  announce: (text: string) => void;
}

function EntityView({ entity, search, announce }: EntityProps): VNode {
  const { name, key, path, parents } = entity;
  const call = useBackend();
  const [loads, setLoads] = useState(0);
  const [open, setOpen] = useState<{ edit?: Partial<Row>; remove?: number }>({});
  const query = useMemo(() => new URLSearchParams(search), [search, loads]);
  const reload = (): void => setLoads((count) => count + 1);
  const onQuery = (
    changes: Record<string, string>,
    history: 'assign' | 'replace' = 'assign',
  ): void => {
    const entries = Object.entries({ ...Object.fromEntries(query), ...changes });
    const next = `${new URLSearchParams(entries.filter(([, value]) => value))}`;
    if (next === search) reload();
    else location[history](`#${key}?${next}`);
  };
  const onOutcome = (text: string): void => {
    announce(text);
    reload();
  };
  const events = { onOutcome, onClose: () => setOpen({}) };

  const given = parents.filter(({ field }) => query.get(field));
  const blank = Object.fromEntries(given.map(({ field }) => [field, query.get(field)]));
  const button = (
    operation: string,
    text: string,
    style: string,
    opens: typeof open,
  ): VNode | false =>
    entity.operations.includes(operation) && (
      <button type="button" class={style} onClick={() => setOpen(opens)}>
        {text}
      </button>
    );
  const actions = (row: Row) => [
    childLinks(entity, row.id),
    button('update', 'Edit', 'plain', { edit: row }),
    button('delete', 'Delete', 'plain bad', { remove: row.id }),
  ];
  return (
    <>
      <Heading title={name} about={api.tags.find((tag) => tag.name === name)?.description}>
        {button('create', `New ${name}`, 'filled', { edit: blank })}
      </Heading>
      <div class="card">
        <SearchForm entity={entity} query={query} onQuery={onQuery} />
        <Results entity={entity} query={query} onQuery={onQuery} actions={actions} />
      </div>
      {open.edit && <RowForm entity={entity} row={open.edit} {...events} />}
      {open.remove !== undefined && (
        <WriteDialog
          title={`Delete ${name} ${open.remove}?`}
          action="Delete"
          success={`${name} ${open.remove} deleted`}
          write={() => call('DELETE', `${path}/${open.remove}`)}
          {...events}
        >
          <p class="quiet">This cannot be undone.</p>
        </WriteDialog>
      )}
    </>
  );
}

function AdminPage(): VNode {
  const [key, search = ''] = useHash().split('?');
  const entity = entities.find((one) => encodeURI(one.key) === key) ?? entities[0];
  const [toast, setToast] = useState({ text: '' });
  useEffect(() => {
    const timer = setTimeout(() => toast.text && setToast({ text: '' }), TOAST_TIME);
    return () => clearTimeout(timer);
  }, [toast]);
  const links = entities.map((one) => (
    <a href={`#${one.key}`} aria-current={one === entity ? 'page' : undefined}>
      {one.name}
    </a>
  ));
  return (
    <Frame kind="Admin" links={links}>
      {entity ? (
        <EntityView
          key={entity.key}
          entity={entity}
          search={search}
          announce={(text) => setToast({ text })}
        />
      ) : (
        <p class="quiet">The model has no entities.</p>
      )}
      <p class="toast" role="status">
        {toast.text || undefined}
      </p>
    </Frame>
  );
}

render(<AdminPage />, document.body);
