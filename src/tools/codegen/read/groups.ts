import { z } from 'zod';
import type { EndpointDescription, GroupDescription } from '../../../base/model/index.js';
import { camelCase, kebabCase, pascalCase } from '../names.js';
import {
  checked,
  entriesOf,
  flag,
  Names,
  named,
  pathOf,
  type Routes,
  text,
  wrong,
} from './checks.js';
import { isRequired, isScalar, type TypeReader } from './types.js';

const groupForm = z.strictObject({
  prefix: z.string().optional(),
  authority: text,
  endpoints: named,
  description: text,
});
const endpointForm = z.strictObject({
  method: z.enum(['GET', 'POST', 'PUT', 'PATCH', 'DELETE']),
  path: z.string(),
  params: named,
  query: named,
  body: z.unknown().optional(),
  result: z.unknown().optional(),
  authority: text,
  blocking: flag,
  description: text,
});

export function readGroup(
  [name, given, place]: [string, unknown, string],
  types: TypeReader,
  routes: Routes,
): GroupDescription {
  const group = checked(groupForm, given, place);
  types.typeNames.claim(`${pascalCase(name)}Logic`, place);
  const keys = new Names('name in code');
  const endpoints = entriesOf(group.endpoints, place).map(
    ([own, value, at]): EndpointDescription => {
      const form = checked(endpointForm, value, at);
      const { method, blocking, description, authority = group.authority } = form;
      const title = pascalCase(name) + pascalCase(own);
      const typeOf = (part: 'body' | 'result') =>
        form[part] === undefined
          ? undefined
          : types.type(form[part], `${at}.${part}`, title + pascalCase(part));
      const endpoint = {
        name: own,
        key: keys.claim(camelCase(own), at),
        method,
        path: pathOf(`${at}.path`, group.prefix ?? kebabCase(name), form.path),
        params: types.fields(form.params, `${at}.params`, title),
        query: types.fields(form.query, `${at}.query`, title),
        body: typeOf('body'),
        result: typeOf('result'),
        authority,
        blocking,
        description,
      };
      checkEndpoint(endpoint, at);
      routes.claim(method, endpoint.path, at);
      return endpoint;
    },
  );
  if (endpoints.length === 0) throw wrong(place, 'A group needs at least one endpoint');
  return { name, key: camelCase(name), endpoints, description: group.description };
}

function checkEndpoint(endpoint: EndpointDescription, place: string): void {
  const { method, path, params, query, body } = endpoint;
  if (body && method === 'GET') throw wrong(`${place}.body`, 'A GET has no body. Use query');
  const inPath = [...path.matchAll(/:([^/]+)/g)].map(([, name]) => name);
  for (const [at, name] of inPath.entries()) {
    if (inPath.indexOf(name) < at) throw wrong(`${place}.path`, `It has :${name} twice`);
    if (params.some((param) => param.name === name)) continue;
    throw wrong(`${place}.path`, `:${name} has no type. Add it to params`);
  }
  for (const param of params) {
    const { name, type } = param;
    const at = `${place}.params.${name}`;
    if (!inPath.includes(name)) throw wrong(at, `The path has no :${name}`);
    if (!isRequired(param) || type.nullable || !isScalar(type)) {
      throw wrong(at, 'A path parameter is one required text, number, boolean, date or enum');
    }
  }
  for (const { name, type } of query) {
    const at = `${place}.query.${name}`;
    const item = type.kind === 'list' ? type.of : type;
    if (type.nullable || item.nullable || !isScalar(item)) {
      throw wrong(at, 'A URL cannot carry null, a message or a list of lists');
    }
  }
}
