import type {
  EndpointDescription,
  EntityDescription,
  FieldDescription,
  ModelDescription,
  StoredFieldDescription,
} from '../../../base/model/index.js';
import { type EntityRoute, type Need, needOf, routesOf } from '../../../features/rest/index.js';
import { listMethod, pascalCase } from '../names.js';
import { filtersOf, outlinesOf } from '../outlines.js';
import { isRequired } from '../read/types.js';
import { fieldSchema, objectSchema, reference, typeSchema } from './json-schema.js';
import { json } from './source.js';

interface Route {
  method: string;
  path: string;
  id: string;
  summary: string;
  parameters?: object[];
  body?: object;
  status?: number;
  data: object;
  isPage?: boolean;
  need?: Need;
}

const asJson = (schema: object): object => ({ 'application/json': { schema } });
const shared = (name: string): object => ({ $ref: `#/components/parameters/${name}` });
const PAGING = ['limit', 'offset', 'sort'].map(shared);
const integer = { type: 'integer', format: 'int64' };
const ID: FieldDescription = {
  name: 'id',
  type: { kind: 'integer', nullable: false, rules: [] },
  optional: false,
};
const text = { type: 'string' };
const count = { type: 'integer', minimum: 0 };

function listOption(name: string, schema: object, description: string): object {
  return { name, in: 'query', description, schema };
}

function allRequired(properties: Record<string, object>): object {
  return { type: 'object', properties, required: Object.keys(properties) };
}

const PARAMETERS = {
  id: { name: 'id', in: 'path', required: true, schema: integer },
  limit: listOption(
    'limit',
    count,
    'The most rows to give. The server has a default and a ceiling.',
  ),
  offset: listOption('offset', count, 'Rows to skip.'),
  sort: listOption('sort', text, 'Field names with commas between; - before one reverses it.'),
};

const FAILURE = allRequired({
  error: allRequired({
    status: { type: 'integer' },
    code: text,
    message: text,
    fields: { type: 'object', additionalProperties: text },
  }),
});

export function openApiFiles(model: ModelDescription): Record<string, string> {
  const { name: title, version, description, entities, groups } = model;
  const paths: Record<string, Record<string, object>> = {};
  const outlines = outlinesOf(model);
  const all = [...outlines.values()];
  const tagged = [
    ...[...outlines].map(([entity, outline]) => ({
      ...entity,
      routes: entityRoutes(entity, routesOf(outline, all)),
    })),
    ...groups.map((group) => ({ ...group, routes: group.endpoints.map(endpointRoute) })),
  ];
  for (const { name, key, routes } of tagged) {
    for (const route of routes) {
      const path = route.path.replace(/:([^/]+)/g, '{$1}');
      paths[path] = { ...paths[path], [route.method.toLowerCase()]: operationOf(name, key, route) };
    }
  }
  const schemas = [
    ...model.messages.map(({ name, fields, strict, description }) => [
      name,
      { description, ...objectSchema(fields, strict) },
    ]),
    ...entities.map(({ message, fields }) => [`New${message}`, objectSchema(fields, true)]),
    ['ApiFailure', FAILURE],
  ];
  const document = {
    openapi: '3.1.0',
    info: { title, version, description },
    servers: [{ url: '.' }],
    tags: tagged.map(({ name, description }) => ({ name, description })),
    paths,
    components: {
      schemas: Object.fromEntries(schemas),
      parameters: PARAMETERS,
      responses: {
        failure: { description: 'A failure', content: asJson(reference('ApiFailure')) },
      },
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } },
    },
    'x-verticle-entities': entities.map(adminViewOf),
  };
  return { 'openapi.json': json(document) };
}

/** What the admin page needs, and OpenAPI has no words for. */
function adminViewOf(entity: EntityDescription): object {
  const { name, key, message, path, operations, listedAlone, fields } = entity;
  const marked = (mark: 'findBy' | 'readOnly'): string[] =>
    fields.filter((field) => field[mark]).map(({ name }) => name);
  const findBy = marked('findBy');
  // Left out if empty, so that code from an earlier release stays fresh for `--check`.
  const readOnly = marked('readOnly').length > 0 ? marked('readOnly') : undefined;
  const parents = fields.flatMap(({ name, parent }) =>
    parent ? [{ field: name, ...parent }] : [],
  );
  return { name, key, message, path, operations, listedAlone, findBy, readOnly, parents };
}

function operationOf(tag: string, key: string, route: Route): object {
  const { id, summary, parameters = [], body, status = 200, data, isPage, need } = route;
  const success = allRequired(isPage ? { data, total: integer } : { data });
  return {
    tags: [tag],
    operationId: `${key}_${id}`,
    summary,
    security: need?.map((authorities) => ({ bearer: authorities })),
    parameters: parameters.length > 0 ? parameters : undefined,
    requestBody: body && { required: true, content: asJson(body) },
    responses: {
      [status]: { description: status === 201 ? 'Created' : 'OK', content: asJson(success) },
      default: { $ref: '#/components/responses/failure' },
    },
  };
}

function parametersIn(place: 'path' | 'query', fields: FieldDescription[]): object[] {
  return fields.map((field) => {
    const { name, description } = field;
    const schema = fieldSchema({ ...field, description: undefined });
    return { name, in: place, description, required: isRequired(field) || undefined, schema };
  });
}

/** Null clears an optional field. */
function changeOf(field: FieldDescription): FieldDescription {
  const type = { ...field.type, nullable: field.type.nullable || field.optional };
  return { ...field, type, optional: true, default: undefined };
}

/** An update takes a read-only field, and ignores it. */
function ignoredIfReadOnly(field: StoredFieldDescription): FieldDescription {
  if (!field.readOnly) return field;
  return { ...field, optional: true, default: undefined, description: 'Read-only: it is ignored.' };
}

function entityRoutes(entity: EntityDescription, routes: EntityRoute[]): Route[] {
  const { name, message, fields } = entity;
  const [row, fresh] = [reference(message), reference(`New${message}`)];
  const hasReadOnly = fields.some(({ readOnly }) => readOnly);
  const updated = fields.map(ignoredIfReadOnly);
  const described = {
    create: { summary: `Create one ${name}`, body: fresh, status: 201 },
    get: { summary: `Get one ${name}` },
    save: {
      summary: `Replace the ${name} whose id is in the body`,
      body: hasReadOnly ? objectSchema([ID, ...updated], true) : row,
    },
    replace: {
      summary: `Replace one ${name}`,
      body: hasReadOnly ? objectSchema(updated, true) : fresh,
    },
    update: {
      summary: `Change some fields of one ${name}`,
      body: objectSchema(updated.map(changeOf), true),
    },
    delete: { summary: `Delete one ${name}` },
    list: { summary: `List ${name} rows`, data: { type: 'array', items: row }, isPage: true },
  };
  const rank = ({ operation, below }: EntityRoute): number =>
    entity.operations.indexOf(operation) + (below ? 1 : 0);
  return routes
    .toSorted((a, b) => rank(a) - rank(b))
    .map(({ name: id, method, path, below, need }) => {
      const parameters = path === entity.path ? [] : [shared('id')];
      if (id === 'list')
        parameters.push(...parametersIn('query', filtersOf(entity, below)), ...PAGING);
      const route = { id, method, path, need, parameters, data: row, ...described[id] };
      const parent = fields.find((field) => field.name === below)?.parent;
      if (!below || !parent) return route;
      const summary = `List the ${name} rows of one ${pascalCase(parent.entity)}`;
      return { ...route, id: listMethod(below), summary };
    });
}

function endpointRoute(endpoint: EndpointDescription): Route {
  const { name, key, method, path, params, query, body, result, authority, description } = endpoint;
  return {
    method,
    path,
    id: key,
    summary: description ?? name,
    parameters: [...parametersIn('path', params), ...parametersIn('query', query)],
    body: body && typeSchema(body),
    data: result ? typeSchema(result) : { type: 'null' },
    need: needOf(authority),
  };
}
