// What both pages share. Data only ever becomes text nodes and attributes, never markup.
export const { root, api } = JSON.parse(document.getElementById('data').textContent);

/** `h('a.link', { href }, 'text')`. An attribute that starts with `on` is a listener. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith('on')) element.addEventListener(name.slice(2), value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

// Kept in the field alone, so that it is gone with the tab.
const token = h('input', { type: 'password', autocomplete: 'off', placeholder: 'Bearer token' });

export function labelled(text, control) {
  return h('label.field', {}, h('span.label', {}, text), control);
}

/** Draws the frame, and returns the element for the page's content. */
export function frame(kind, links) {
  const { title, version } = api.info;
  const main = h('main');
  const name = h('div', {}, h('strong', {}, title), h('div.quiet', {}, `${kind} · ${version}`));
  const brand = h('div.brand', {}, h('span.mark', {}, [...title][0]), name);
  document.title = `${title} · ${kind}`;
  document.body.append(
    h('aside', {}, brand, h('nav', {}, links), labelled('Access token', token)),
    main,
  );
  return main;
}

/** Resolves to the status and the reply, which is a failure of the usual shape if none came. */
export async function send(method, path, body) {
  const headers = body === undefined ? {} : { 'content-type': 'application/json' };
  if (token.value.trim()) headers.authorization = `Bearer ${token.value.trim()}`;
  let status = 0;
  try {
    const response = await fetch(root + path.slice(1), { method, headers, body });
    status = response.status;
    return { status, reply: await response.json() };
  } catch (error) {
    return { status, reply: { error: { message: `No answer: ${error.message}`, fields: {} } } };
  }
}

/** Follows references, and takes null out of the type and into `nullable`. */
export function resolve(schema) {
  if (schema.$ref) {
    const [kind, name] = schema.$ref.split('/').slice(2).map(decodeURIComponent);
    const { $ref, ...own } = schema;
    const target = api.components[kind][name];
    return kind === 'schemas' ? { ...target, ...own, title: name } : target;
  }
  if (schema.anyOf) {
    const { anyOf, ...own } = schema;
    return { ...resolve(anyOf[0]), ...own, nullable: true };
  }
  if (!Array.isArray(schema.type)) return schema;
  return { ...schema, type: schema.type[0], nullable: true };
}

const SAMPLES = {
  email: 'name@example.com',
  uri: 'https://example.com',
  uuid: '00000000-0000-4000-8000-000000000000',
};

export function sampleOf(given) {
  const schema = resolve(given);
  if (schema.default !== undefined) return schema.default;
  if (schema.enum) return schema.enum[0];
  if (schema.type === 'object') {
    const properties = Object.entries(schema.properties ?? {});
    return Object.fromEntries(properties.map(([name, inner]) => [name, sampleOf(inner)]));
  }
  if (schema.type === 'array') return [sampleOf(schema.items)];
  if (schema.format === 'date-time') return new Date().toISOString();
  if (schema.type === 'string') return SAMPLES[schema.format] ?? 'text';
  return schema.type === 'boolean' ? false : (schema.minimum ?? 1);
}

const HINTS = {
  minLength: (n) => `at least ${n} characters`,
  maxLength: (n) => `up to ${n} characters`,
  minItems: (n) => `at least ${n} items`,
  maxItems: (n) => `up to ${n} items`,
  minimum: (n) => `≥ ${n}`,
  maximum: (n) => `≤ ${n}`,
  exclusiveMinimum: (n) => `> ${n}`,
  exclusiveMaximum: (n) => `< ${n}`,
  multipleOf: (n) => `multiple of ${n}`,
  default: (value) => `default ${JSON.stringify(value)}`,
  description: (text) => text,
};

export function hintsOf(schema) {
  const known = Object.entries(HINTS).filter(([keyword]) => schema[keyword] !== undefined);
  return known.map(([keyword, say]) => say(schema[keyword])).join(' · ');
}
