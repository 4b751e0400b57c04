import { api, frame, h, hintsOf, labelled, resolve, root, sampleOf, send } from './page.js';

const schemaIn = (part) => part?.content['application/json'].schema;

function typeText(given) {
  const schema = resolve(given);
  const format = schema.format === 'int64' ? undefined : schema.format;
  const values = schema.enum
    ?.filter((value) => value !== null)
    .map((value) => JSON.stringify(value));
  const name = schema.items
    ? `list of ${typeText(schema.items)}`
    : (values?.join(' | ') ?? schema.title ?? format ?? schema.type);
  return schema.nullable ? `${name} or null` : name;
}

function property(name, schema, required) {
  const head = h(
    'div.row',
    {},
    h('code', {}, name),
    h('span.quiet.grow', {}, typeText(schema)),
    !required && h('span.badge.quiet', {}, 'optional'),
  );
  return h(
    'div.property',
    {},
    head,
    h('div.quiet', {}, hintsOf(resolve(schema))),
    h('div.nested', {}, propertiesOf(schema)),
  );
}

function propertiesOf(given) {
  const { items, properties = {}, required = [] } = resolve(given);
  if (items) return propertiesOf(items);
  return Object.entries(properties).map(([name, schema]) =>
    property(name, schema, required.includes(name)),
  );
}

function part(title, rows) {
  return rows.length > 0 && h('div.field', {}, h('h3', {}, title), h('div', {}, rows));
}

function trial(method, path, parameters, bodySchema) {
  const inputs = parameters.map((parameter) => {
    const placeholder = parameter.schema.items
      ? 'Values with commas between'
      : typeText(parameter.schema);
    return { ...parameter, input: h('input', { placeholder, required: parameter.in === 'path' }) };
  });
  const sample = bodySchema && JSON.stringify(sampleOf(bodySchema), null, 2);
  const body =
    sample &&
    h(
      'textarea',
      { rows: Math.min(14, sample.split('\n').length + 1), spellcheck: 'false' },
      sample,
    );
  const result = h('div.stack', { role: 'status' });
  const onsubmit = async (event) => {
    event.preventDefault();
    let url = path;
    const query = new URLSearchParams();
    for (const {
      name,
      in: place,
      schema,
      input: { value },
    } of inputs) {
      if (place === 'path') url = url.replace(`{${name}}`, encodeURIComponent(value));
      else if (value)
        for (const item of schema.items ? value.split(',') : [value]) query.append(name, item);
    }
    if (query.size > 0) url += `?${query}`;
    const start = performance.now();
    const { status, reply } = await send(method.toUpperCase(), url, body?.value);
    const time = h('span.quiet', {}, `${Math.round(performance.now() - start)} ms`);
    result.replaceChildren(
      h(
        'div.row',
        {},
        h(`span.badge.${reply.error ? 'bad' : 'good'}`, {}, status || 'Failed'),
        h('code.grow', {}, url),
        time,
      ),
      h('pre', {}, JSON.stringify(reply, null, 2)),
    );
  };
  const controls = [
    ...inputs.map(({ name, input }) => labelled(name, input)),
    body && labelled('Body', body),
  ];
  return h(
    'form.stack',
    { onsubmit },
    h('h3', {}, 'Try it'),
    controls,
    h('div', {}, h('button.primary', {}, 'Send')),
    result,
  );
}

function details({ method, path, parameters: given = [], requestBody, responses }) {
  const parameters = given.map(resolve);
  const [status, success] = Object.entries(responses)[0];
  const body = schemaIn(requestBody);
  const reference = h(
    'div.stack',
    {},
    part(
      'Parameters',
      parameters.map(({ name, schema, required, description }) =>
        property(name, { ...schema, description }, required),
      ),
    ),
    body && part(`Body: ${typeText(body)}`, [h('div', {}, propertiesOf(body))]),
    part(`Reply: ${status}`, propertiesOf(schemaIn(success))),
  );
  return h('div.operation', {}, reference, trial(method, path, parameters, body));
}

function operationView(operation) {
  const { method, path, summary, security } = operation;
  const needs = security?.map(({ bearer }) => bearer.join(' and ')).join(', or ');
  const authority = needs && h('span.badge.quiet', {}, `needs ${needs}`);
  const head = h(
    'summary.row',
    {},
    h(`span.badge.method.${method}`, {}, method),
    h('code', {}, path),
    h('span.quiet.grow', {}, summary),
    authority,
  );
  // Drawn when first opened, so that a large API loads at once.
  const view = h(
    'details',
    { ontoggle: () => view.children.length > 1 || view.append(details(operation)) },
    head,
  );
  return view;
}

const operations = Object.entries(api.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({ ...operation, method, path })),
);
const section = (id, title, description, content) =>
  h(
    'section.stack',
    { id },
    h('h2', {}, title),
    description && h('p.quiet', {}, description),
    content,
  );

frame('API', [
  ...api.tags.map(({ name }) => h('a.link', { href: `#tag-${name}` }, name)),
  h('a.link', { href: '#failures' }, 'Failures'),
]).append(
  h(
    'div.row',
    {},
    h('div.grow', {}, h('h1', {}, api.info.title), h('p.quiet', {}, api.info.description)),
    h('a', { href: `${root}openapi.json` }, 'openapi.json'),
  ),
  ...api.tags.map(({ name, description }) =>
    section(
      `tag-${name}`,
      name,
      description,
      h('div.card', {}, operations.filter(({ tags }) => tags.includes(name)).map(operationView)),
    ),
  ),
  section(
    'failures',
    'Failures',
    'Every failure has this shape.',
    h(
      'pre',
      {},
      JSON.stringify(
        {
          error: {
            status: 400,
            code: 'INVALID_REQUEST',
            message: 'name: Required',
            fields: { name: 'Required' },
          },
        },
        null,
        2,
      ),
    ),
  ),
);
