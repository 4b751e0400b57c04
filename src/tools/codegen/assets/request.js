/** A reply that is not a success. `fields` says what is wrong with which field. */
export class ApiError extends Error {
  name = 'ApiError';

  constructor({ status, code, message, fields = {} }) {
    super(message);
    this.status = status;
    this.code = code;
    this.fields = fields;
  }
}

function fill(pattern, params) {
  return pattern.replace(/:([^/]+)/g, (_, name) => {
    const text = String(params?.[name] ?? '');
    // A URL reads these as a move to another path.
    if (/^\.{0,2}$/.test(text)) throw new TypeError(`"${text}" cannot be the parameter ${name}`);
    return encodeURIComponent(text);
  });
}

function search(query = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    [value ?? []].flat().map((item) => [name, item instanceof Date ? item.toISOString() : item]),
  );
  return pairs.length === 0 ? '' : `?${new URLSearchParams(pairs)}`;
}

/** Gives a maker for each kind of call that a client has. */
export function connect({ baseUrl = '', token, headers: common, fetch = globalThis.fetch } = {}) {
  const root = String(baseUrl).replace(/\/$/, '');

  async function page(method, pattern, { params, query, body } = {}, options = {}) {
    const headers = new Headers({ ...common, ...options.headers });
    const bearer = await token?.();
    if (bearer) headers.set('authorization', `Bearer ${bearer}`);
    if (body !== undefined) headers.set('content-type', 'application/json');
    const init = { method, headers, body: JSON.stringify(body), signal: options.signal };
    const response = await fetch(root + fill(pattern, params) + search(query), init);
    const reply = parse(await response.text());
    if (response.ok && reply?.data !== undefined) return reply;
    const { status } = response;
    const message = `The reply (${status}) did not come from this API`;
    throw new ApiError({ status, code: 'BAD_REPLY', message, ...Object(reply?.error) });
  }

  const data = async (...request) => (await page(...request)).data;
  const byId = (method) => (path) => (id, options) =>
    data(method, `${path}/:id`, { params: { id } }, options);
  const change = (method) => (path) => (id, body, options) =>
    data(method, `${path}/:id`, { params: { id }, body }, options);
  const endpoint =
    (method, path, { result = true } = {}) =>
    async (request, options) => {
      const value = await data(method, path, request, options);
      return result ? value : undefined;
    };

  return {
    create: (path) => (body, options) => data('POST', path, { body }, options),
    get: byId('GET'),
    update: change('PATCH'),
    replace: change('PUT'),
    delete: byId('DELETE'),
    list: (path) => (query, options) => page('GET', path, { query }, options),
    children: (path) => (id, query, options) =>
      page('GET', path, { params: { id }, query }, options),
    endpoint,
    bareEndpoint:
      (...route) =>
      (options) =>
        endpoint(...route)({}, options),
  };
}

function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
