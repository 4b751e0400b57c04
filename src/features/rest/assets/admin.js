import { ask, editRow, titleOf } from './admin-form.js';
import { api, frame, h, labelled, resolve, send } from './page.js';

const PAGE_SIZE = 25;
const entities = api['x-verticle-entities'];
const links = entities.map(({ key, name }) => h('a.link', { href: `#${key}` }, name));
const main = frame('Admin', links);
const toast = document.body.appendChild(h('div.toast', { role: 'status' }));
let toastTimer;

function announce(text) {
  toast.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => toast.replaceChildren(), 4000);
}

function cellOf(value, schema) {
  if (value === undefined || value === null)
    return h('span.quiet', {}, value === null ? 'null' : '–');
  if (typeof value === 'boolean')
    return h(`span.badge.${value ? 'good' : 'quiet'}`, {}, value ? 'Yes' : 'No');
  if (typeof value === 'object') return h('code', {}, JSON.stringify(value));
  return schema.format === 'date-time' ? new Date(value).toLocaleString() : String(value);
}

/** The list of one entity. `given` holds the search that it starts with, such as a parent's id. */
class EntityView {
  #offset = 0;
  #sort = '';
  #loads = 0;
  #results = h('div');

  constructor(entity, given) {
    this.entity = entity;
    this.schema = api.components.schemas[`New${entity.message}`];
    const input = (name, type) => [name, h('input', { type, value: given.get(name) ?? undefined })];
    const listed = this.#can('list');
    this.parents = new Map(entity.parents.map(({ field }) => input(field, 'number')));
    this.search = new Map([
      ...(this.#can('get') ? [input('id', 'number')] : []),
      ...(listed ? [...this.parents, ...entity.findBy.map((name) => input(name, 'search'))] : []),
    ]);
  }

  draw() {
    const { name } = this.entity;
    const onsubmit = (event) => {
      event.preventDefault();
      this.#load(0);
    };
    // A child is listed below one parent at a time.
    for (const input of this.parents.values()) {
      input.addEventListener('input', () => {
        for (const other of this.parents.values()) if (other !== input) other.value = '';
      });
    }
    const fields = [...this.search].map(([field, input]) => labelled(titleOf(field), input));
    const create = () =>
      this.#edit(
        Object.fromEntries(
          [...this.parents]
            .filter(([, { value }]) => value)
            .map(([field, { value }]) => [field, Number(value)]),
        ),
      );
    const description = api.tags.find((tag) => tag.name === name)?.description;
    main.replaceChildren(
      h(
        'div.row',
        {},
        h('div.grow', {}, h('h1', {}, name), h('p.quiet', {}, description)),
        this.#can('create') && h('button.primary', { onclick: create }, `New ${name}`),
      ),
      h(
        'div.card',
        {},
        fields.length > 0 &&
          h('form.bar', { onsubmit, role: 'search' }, fields, h('button', {}, 'Search')),
        this.#results,
      ),
    );
    this.#load(0);
  }

  #can(operation) {
    return this.entity.operations.includes(operation);
  }

  #valueOf(name) {
    return this.search.get(name)?.value ?? '';
  }

  #listPath() {
    const { path, parents, listedAlone, findBy } = this.entity;
    if (this.#valueOf('id')) return `${path}/${this.#valueOf('id')}`;
    const parent = parents.find(({ field }) => this.#valueOf(field));
    if (!this.#can('list') || (!parent && !listedAlone)) return undefined;
    const query = new URLSearchParams({ limit: PAGE_SIZE, offset: this.#offset, sort: this.#sort });
    for (const name of findBy) if (this.#valueOf(name)) query.set(name, this.#valueOf(name));
    return `${parent ? parent.listPath.replace(':id', this.#valueOf(parent.field)) : path}?${query}`;
  }

  async #load(offset = this.#offset) {
    this.#offset = Math.max(0, offset);
    const load = ++this.#loads;
    const path = this.#listPath();
    const say = (...text) => this.#results.replaceChildren(h('div.empty', {}, ...text));
    if (!path) {
      const [parent] = this.#can('list') ? this.entity.parents : [];
      if (!parent) return say('The model has no list of these.');
      const link = h('a', { href: `#${parent.entity}` }, titleOf(parent.entity));
      return say('These are listed by parent. Enter its id above, or open them from a ', link, '.');
    }
    const { data, total, error } = (await send('GET', path)).reply;
    if (load !== this.#loads) return;
    if (error) return say(h('span.error', { role: 'alert' }, error.message));
    const rows = [data].flat();
    if (rows.length === 0)
      return this.#offset > 0 ? this.#load(this.#offset - PAGE_SIZE) : say('No rows.');
    this.#results.replaceChildren(this.#table(rows), this.#pager(rows.length, total ?? 1));
  }

  #table(rows) {
    const columns = Object.entries({ id: {}, ...this.schema.properties }).map(([name, schema]) => [
      name,
      resolve(schema),
    ]);
    const heads = columns.map(([name, { type }]) => {
      const onclick = () => {
        this.#sort = this.#sort === name ? `-${name}` : name;
        this.#load(0);
      };
      const arrow = this.#sort === name ? ' ↑' : this.#sort === `-${name}` ? ' ↓' : '';
      const disabled = type === 'object' || type === 'array';
      return h('th', {}, h('button.sort', { onclick, disabled }, titleOf(name), arrow));
    });
    const lines = rows.map((row) => {
      const values = new Map(Object.entries(row));
      const cells = columns.map(([name, schema]) => h('td', {}, cellOf(values.get(name), schema)));
      return h('tr', {}, cells, h('td.actions', {}, this.#actions(row)));
    });
    return h(
      'div.scroll',
      {},
      h('table', {}, h('thead', {}, h('tr', {}, heads, h('th'))), h('tbody', {}, lines)),
    );
  }

  #actions(row) {
    const children = entities
      .filter(({ operations }) => operations.includes('list'))
      .flatMap(({ key, parents }) =>
        parents
          .filter(({ entity }) => entity === this.entity.key)
          .map(({ field, listPath }) =>
            h(
              'a.plain',
              { href: `#${key}?${new URLSearchParams({ [field]: row.id })}` },
              `${titleOf(listPath.split('/').at(-1))} ›`,
            ),
          ),
      );
    return [
      ...children,
      this.#can('update') && h('button.plain', { onclick: () => this.#edit(row) }, 'Edit'),
      this.#can('delete') && h('button.plain.bad', { onclick: () => this.#delete(row) }, 'Delete'),
    ];
  }

  #pager(shown, total) {
    const offset = this.#offset;
    const turn = (text, to, disabled) =>
      h('button', { disabled, onclick: () => this.#load(to) }, text);
    return h(
      'div.bar.pager',
      {},
      h('span.quiet.grow', {}, `${offset + 1}–${offset + shown} of ${total}`),
      turn('Previous', offset - PAGE_SIZE, offset === 0),
      turn('Next', offset + shown, offset + shown >= total),
    );
  }

  async #edit(row) {
    if (!(await editRow(this.entity, this.schema, row))) return;
    announce(`${this.entity.name} saved`);
    this.#load();
  }

  async #delete({ id }) {
    const { name, path } = this.entity;
    const remove = async () => (await send('DELETE', `${path}/${id}`)).reply.error?.message;
    const warning = h('p.quiet', {}, 'This cannot be undone.');
    if (!(await ask(`Delete ${name} ${id}?`, warning, h('button.danger', {}, 'Delete'), remove)))
      return;
    announce(`${name} ${id} deleted`);
    this.#load();
  }
}

function route() {
  const [key, query] = location.hash.slice(1).split('?');
  const at = Math.max(
    0,
    entities.findIndex((entity) => encodeURI(entity.key) === key),
  );
  for (const link of links) link.ariaCurrent = link === links[at] ? 'page' : null;
  if (entities[at]) new EntityView(entities[at], new URLSearchParams(query)).draw();
  else main.replaceChildren(h('p.quiet', {}, 'The model has no entities.'));
}

addEventListener('hashchange', route);
route();
