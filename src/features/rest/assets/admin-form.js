import { h, hintsOf, resolve, sampleOf, send } from './page.js';

/** "Book id" for `bookId`. */
export function titleOf(name) {
  const words = name
    .replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2')
    .replace(/[-_]+/g, ' ')
    .trim();
  return words[0].toUpperCase() + words.slice(1).toLowerCase();
}

function localTime(iso) {
  const date = new Date(iso);
  return new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

/** The control for a type, and how to read it. */
function controlOf(schema, value) {
  if (schema.type === 'boolean') {
    return [h('input', { type: 'checkbox', checked: value === true }), (box) => box.checked];
  }
  if (schema.enum) {
    const options = schema.enum
      .filter((item) => item !== null)
      .map((item) => h('option', { value: item, selected: item === value }, item));
    return [h('select.grow', {}, options), (select) => select.value];
  }
  if (schema.type === 'object' || schema.type === 'array') {
    const text = JSON.stringify(value ?? (schema.items ? [] : sampleOf(schema)), null, 2);
    return [
      h('textarea', { rows: Math.min(8, text.split('\n').length + 1) }, text),
      (area) => JSON.parse(area.value),
    ];
  }
  if (schema.format === 'date-time') {
    const input = h('input', { type: 'datetime-local', step: 1, value: value && localTime(value) });
    return [input, ({ value }) => (value ? new Date(value).toISOString() : '')];
  }
  if (schema.type !== 'string') {
    return [
      h('input', { type: 'number', step: 'any', value }),
      ({ value }) => (value === '' ? '' : Number(value)),
    ];
  }
  const long = schema.maxLength > 255 || value?.includes('\n');
  return [long ? h('textarea', { rows: 4 }, value) : h('input', { value }), (input) => input.value];
}

function editorOf(name, given, required, value) {
  const schema = resolve(given);
  const id = `field-${name}`;
  const shown = value === undefined ? schema.default : value;
  const [control, read] = controlOf(schema, shown ?? undefined);
  const error = h('div.error', { id: `${id}-error` });
  control.id = id;
  control.setAttribute('aria-describedby', error.id);

  // Empty text, null and absent are three things, so a field that allows more than one says which.
  const optional = !required && schema.default === undefined;
  const states = ['Set', schema.nullable && 'Null', optional && 'Not set'].filter(Boolean);
  const state = h(
    'select',
    { 'aria-label': `State of ${name}` },
    states.map((text) => h('option', {}, text)),
  );
  state.value = shown === undefined ? states.at(-1) : shown === null ? 'Null' : 'Set';

  const label = h('label.label', { for: id }, titleOf(name));
  const editor = {
    name,
    control,
    changed: false,
    element: h(
      'div.field',
      {},
      h('div.row', {}, label, h('span.quiet', {}, hintsOf(schema))),
      h('div.row', {}, control, states.length > 1 && state),
      error,
    ),
    read: () => (state.value === 'Set' ? read(control) : state.value === 'Null' ? null : undefined),
    showError(text) {
      error.textContent = text;
      control.setAttribute('aria-invalid', text !== '');
    },
  };
  control.addEventListener('input', () => {
    state.value = 'Set';
  });
  editor.element.addEventListener('input', () => {
    editor.changed = true;
    editor.showError('');
  });
  return editor;
}

/** Shows a dialog until `submit` resolves to no complaint. Resolves to whether it did. */
export function ask(title, content, action, submit) {
  return new Promise((done) => {
    const complaint = h('p.error', { role: 'alert' });
    const onsubmit = async (event) => {
      event.preventDefault();
      action.disabled = true;
      complaint.textContent = (await submit()) ?? '';
      action.disabled = false;
      if (!complaint.textContent) dialog.close('done');
    };
    const cancel = h('button', { type: 'button', onclick: () => dialog.close() }, 'Cancel');
    const buttons = h('div.row', {}, h('span.grow'), cancel, action);
    const onclose = () => {
      dialog.remove();
      done(dialog.returnValue === 'done');
    };
    const form = h(
      'form.stack',
      { onsubmit, novalidate: true },
      h('h2', {}, title),
      content,
      complaint,
      buttons,
    );
    const dialog = h('dialog', { onclose, 'aria-label': title }, form);
    document.body.append(dialog);
    dialog.showModal();
  });
}

/** Edits `row`, or creates one that starts from it if it has no id. */
export function editRow(entity, { properties, required = [] }, row) {
  const isNew = row.id === undefined;
  const stored = new Map(Object.entries(row));
  const editors = Object.entries(properties)
    .filter(([name]) => isNew || !entity.readOnly?.includes(name))
    .map(([name, schema]) => editorOf(name, schema, required.includes(name), stored.get(name)));
  const complain = (fields, message) => {
    const paths = Object.keys(fields);
    const wrong = editors.filter(({ name, showError }) => {
      const own = paths.filter((path) => path.split('.')[0] === name);
      showError(
        own.map((path) => (path === name ? fields[path] : `${path}: ${fields[path]}`)).join('; '),
      );
      return own.length > 0;
    });
    wrong[0]?.control.focus();
    return wrong.length > 0 ? 'Correct the marked fields.' : message;
  };
  const save = async () => {
    const values = {};
    for (const { name, read } of editors.filter(({ changed }) => isNew || changed)) {
      try {
        values[name] = read();
      } catch (error) {
        return complain({ [name]: `Not JSON: ${error.message}` });
      }
    }
    // Only what was touched is sent, unless a field is cleared, which takes a whole row.
    const whole = !isNew && Object.values(values).includes(undefined);
    const [method, path] = isNew
      ? ['POST', entity.path]
      : [whole ? 'PUT' : 'PATCH', `${entity.path}/${row.id}`];
    const { error } = (
      await send(method, path, JSON.stringify(whole ? { ...row, ...values } : values))
    ).reply;
    return error && complain(error.fields ?? {}, error.message);
  };
  const title = isNew ? `New ${entity.name}` : `${entity.name} ${row.id}`;
  return ask(
    title,
    editors.map(({ element }) => element),
    h('button.primary', {}, 'Save'),
    save,
  );
}
