import { z } from 'zod';
import type { ModelDescription } from '../../../base/model/index.js';
import { camelCase, kebabCase, snakeCase } from '../names.js';
import { checked, entriesOf, Names, name, named, Routes, text, wrong } from './checks.js';
import { readEntities } from './entities.js';
import { readGroup } from './groups.js';
import { TypeReader } from './types.js';

const modelForm = z.strictObject({
  name,
  version: z
    .string()
    .regex(/^\d+\.\d+\.\d+(?:[-+][\w.+-]+)?$/, 'Expected a version such as 1.0.0')
    .default('0.1.0'),
  description: text,
  clientPackage: z
    .string()
    .regex(
      /^(?:@[a-z0-9][a-z0-9._-]*\/)?[a-z0-9][a-z0-9._-]*$/,
      'Expected the name of an npm package',
    )
    .optional(),
  kotlinPackage: z
    .string()
    .regex(
      /^\p{L}[\p{L}\d_]*(?:\.\p{L}[\p{L}\d_]*)*$/u,
      'Expected a package such as com.example.shop',
    )
    .optional(),
  messages: named,
  entities: named,
  groups: named,
});

/** Checks a model, and describes it for templates. The first mistake is thrown, with its place. */
export function describeModel(given: unknown): ModelDescription {
  if (given === undefined) throw wrong('model', 'The file needs `export default model({ … })`');
  const model = checked(modelForm, given, 'model');
  const messages = entriesOf(model.messages, 'messages');
  const entities = entriesOf(model.entities, 'entities');
  const groups = entriesOf(model.groups, 'groups');
  const keys = new Names('name in code');
  for (const [name, , place] of [...entities, ...groups]) keys.claim(camelCase(name), place);

  const types = new TypeReader();
  const routes = new Routes();
  for (const [, entity, place] of entities) {
    if (!Object(entity).definition) throw wrong(place, 'Expected entity({ fields: { … } })');
  }
  for (const declared of [...messages, ...entities]) types.declare(...declared);
  for (const [, schema, place] of messages) types.message(schema, place);
  const description: ModelDescription = {
    format: 1,
    name: model.name,
    version: model.version,
    description: model.description,
    clientPackage:
      model.clientPackage ?? `${kebabCase(model.name).replace(/[^a-z0-9-]/g, '') || 'api'}-client`,
    kotlinPackage: model.kotlinPackage ?? snakeCase(model.name),
    messages: types.messages,
    entities: readEntities(entities, types, routes),
    groups: groups.map((group) => readGroup(group, types, routes)),
  };
  types.checkDefaultsAreFixed();
  return JSON.parse(JSON.stringify(description));
}
