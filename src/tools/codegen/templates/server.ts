import type {
  EntityDescription,
  GroupDescription,
  ModelDescription,
} from '../../../base/model/index.js';
import { kebabCase, pascalCase } from '../names.js';
import { outlinesOf } from '../outlines.js';
import { SchemaWriter, schemaName } from './schemas.js';
import { block, Code, HEADER, importsFor, literal } from './source.js';

type Service = EntityDescription | GroupDescription;

/** `logicPath` leads from the output folder to the user's logic. */
export function serverFiles(model: ModelDescription, logicPath: string): Record<string, string> {
  const { entities, groups } = model;
  const blocking = groups.filter(({ endpoints }) => endpoints.some(({ blocking }) => blocking));
  const logicImports = (services: Service[]): string =>
    services
      .map(({ key, name }) => ({ key, path: `${logicPath}/${kebabCase(name)}.js` }))
      .sort((a, b) => compareNaturally(a.path, b.path))
      .map(({ key, path }) => `import ${key}Logic from ${literal(path)};\n`)
      .join('');
  const serviceOf = (service: Service): string =>
    'table' in service
      ? `entityService(entities.${service.key}, ${service.key}Logic)`
      : `groupService(groups.${service.key}, ${service.key}Logic)`;

  const server = `
    /** \`backend.serve(ctx)\` migrates the database, deploys every service, and listens. */
    export const backend = defineBackend({
      format: 1, entities, migrations,
      services: [${[...entities, ...groups].map(serviceOf)}],
      ${blocking.length > 0 ? "worker: new URL('./worker.ts', import.meta.url)," : ''}
      openApi: new URL('./openapi.json', import.meta.url),
    });`.replace(/\n +\n/, '\n');
  const files: Record<string, string> = {
    'schemas.ts': schemasFile(model),
    'definitions.ts': definitionsFile(model),
    'index.ts': indexFile(model),
    'server.ts': `${HEADER}
      ${importsFor(server, 'verticle/rest', ['defineBackend', 'entityService', 'groupService'])}\
      ${logicImports([...entities, ...groups])}\
      import { entities${groups.length > 0 ? ', groups' : ''} } from './definitions.js';
      import { migrations } from './migrations/index.js';
      ${server}`,
  };
  if (blocking.length > 0) {
    files['worker.ts'] = `${HEADER}
      import { blockingService, groupService } from 'verticle/rest';
      ${logicImports(blocking)}\
      import { entities, groups } from './definitions.js';

      export default blockingService(entities, [${blocking.map(serviceOf)}]);`;
  }
  return files;
}

/** As import sorters do: `a2` before `a10`, and `a.js` before `a-b.js`. */
function compareNaturally(a: string, b: string): number {
  const [left, right] = [a, b].map((path) =>
    path.replace(/\d+/g, (digits) => digits.padStart(20, '0')).replaceAll('.', '!'),
  ) as [string, string];
  return left < right ? -1 : 1;
}

function schemasFile(model: ModelDescription): string {
  const code = new SchemaWriter(model, 'server').declarations(
    (name, isInput) =>
      `export type ${name} = z.${isInput ? 'input' : 'output'}<typeof ${schemaName(name)}>;\n`,
  );
  const imports = importsFor(code, 'verticle/rest', ['isoDate']) + importsFor(code, 'zod', ['z']);
  return `${HEADER}\n${imports}\n${code || 'export {};'}`;
}

function definitionsFile(model: ModelDescription): string {
  const writer = new SchemaWriter(model, 'server', 'schemas.');
  const address = ({ name }: Service): string => `${kebabCase(model.name)}.${kebabCase(name)}`;
  const entities = [...outlinesOf(model)].map(([entity, { fields, ...outline }]) => {
    const input = new Code(`schemas.${schemaName(`New${entity.message}`)}`);
    const spec = { name: entity.name, address: address(entity), ...outline, input, fields };
    return `${entity.key}: defineEntity(${literal(spec)})`;
  });
  const groups = model.groups.map((group) => {
    const endpoints = group.endpoints.map(
      ({ key, method, path, params, query, body, result, authority, blocking }) => [
        key,
        {
          method,
          path,
          params: params.length > 0 ? new Code(writer.object(params)) : undefined,
          query: query.length > 0 ? new Code(writer.object(query)) : undefined,
          body: body && new Code(writer.type(body)),
          result: result && new Code(writer.type(result)),
          authority,
          blocking: blocking || undefined,
        },
      ],
    );
    const spec = {
      name: group.name,
      address: address(group),
      endpoints: Object.fromEntries(endpoints),
    };
    return `${group.key}: defineGroup(${literal(spec)})`;
  });
  const code = `export const entities = ${block(entities)};\n\nexport const groups = ${block(groups)};`;
  return [
    `${HEADER}\n`,
    importsFor(code, 'verticle/rest', ['defineEntity', 'defineGroup', 'isoDate']),
    importsFor(code, 'zod', ['z']),
    importsFor(code, '', ['schemas']) && "import * as schemas from './schemas.js';\n",
    `\n${code}`,
  ].join('');
}

function indexFile({ entities, groups }: ModelDescription): string {
  const addresses = [
    ...entities.map(({ key }) => `${key}: addressesOf(entities.${key})`),
    ...groups.map(({ key }) => `${key}: addressesOf(groups.${key})`),
  ];
  const code = `
    /** Where each service listens on the bus. */
    export const addresses = ${block(addresses)};

    export type ApiRepositories = RepositoriesOf<typeof entities>;
    export type ApiCall = Call<typeof entities>;

    /** The repositories on a database or a transaction of your own. */
    export const repositories = (db: Kysely<AnyTables>): ApiRepositories => repositoriesOf(entities, db);

    ${entities.map(({ name, key }) => `export type ${pascalCase(name)}Hooks = EntityLogic<typeof entities.${key}, ApiCall>;\n`).join('')}\
    ${groups.map(({ name, key }) => `export type ${pascalCase(name)}Logic = GroupLogic<typeof groups.${key}, ApiCall>;\n`).join('')}`;
  const used = [
    'addressesOf',
    'type Call',
    'type EntityLogic',
    'type GroupLogic',
    'type RepositoriesOf',
    'repositoriesOf',
  ];
  return `${HEADER}
    ${importsFor(code, 'verticle/rest', used)}\
    import type { AnyTables, Kysely } from 'verticle/sql';
    import { entities${groups.length > 0 ? ', groups' : ''} } from './definitions.js';

    export * from './schemas.js';
    ${code}`;
}
