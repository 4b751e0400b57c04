import type {
  FieldDescription,
  MessageDescription,
  TypeDescription,
} from '../../../base/model/index.js';
import { camelCase, pascalCase, typeName } from '../names.js';
import { entriesOf, Names, wrong } from './checks.js';
import { type Def, isInteger, readRules, type Schema } from './rules.js';

const KINDS: Record<string, 'text' | 'number' | 'boolean' | 'date' | undefined> = {
  string: 'text',
  number: 'number',
  boolean: 'boolean',
  date: 'date',
};
const WRAPPERS = ['optional', 'nullable', 'default', 'readonly', 'nonoptional'];
/** The types that generated code declares for itself. */
const OWN_TYPES =
  'ApiCall ApiClient ApiError ApiFailure ApiListOptions ApiOptions ApiPage ApiRepositories ApiRequestOptions';

/** Turns zod schemas into descriptions, and collects the messages that it meets. */
export class TypeReader {
  readonly messages: MessageDescription[] = [];
  readonly typeNames = new Names('type name');
  readonly #declared = new Map<Def, { name: string; place: string }>();
  readonly #read = new Map<Def, MessageDescription | undefined>();
  readonly #defaults: { def: Def; first: unknown; place: string }[] = [];

  constructor() {
    for (const name of OWN_TYPES.split(' ')) this.typeNames.claim(name, 'the generated code');
  }

  /** Names a message before any is read, since one may be used above its declaration. */
  declare(name: string, schema: unknown, place: string): void {
    const { def } = schemaOf(schema, place)._zod;
    if (def.type !== 'object') throw wrong(place, 'A message is a z.object({ … })');
    const other = this.#declared.get(def);
    if (other)
      throw wrong(place, `It is the same object as ${other.place}. Copy it with .extend({})`);
    this.#declared.set(def, { name: typeName(name), place });
  }

  /** `fallback` names a message that was not declared. */
  message(schema: unknown, usedAt: string, fallback = ''): MessageDescription {
    const { _zod, description } = schemaOf(schema, usedAt);
    const { def } = _zod;
    if (this.#read.has(def)) {
      const known = this.#read.get(def);
      if (known) return known;
      throw wrong(usedAt, 'A message cannot contain itself');
    }
    if (!this.#declared.has(def) && 'definition' in Object(schema)) {
      throw wrong(usedAt, "This entity is missing from the model's entities");
    }
    const { name, place } = this.#declared.get(def) ?? { name: typeName(fallback), place: usedAt };
    this.#read.set(def, undefined);
    this.typeNames.claim(name, place);
    readRules(def, place);
    const strict = def.catchall?._zod.def.type === 'never';
    if (def.catchall && !strict) throw wrong(place, 'A message must name all of its fields');
    const message = { name, fields: this.fields(def.shape, place, name), strict, description };
    if (hasDefaults(message, this.messages)) this.typeNames.claim(`${name}Input`, place);
    this.#read.set(def, message);
    this.messages.push(message);
    return message;
  }

  fields(shape: Record<string, unknown>, place: string, owner: string): FieldDescription[] {
    const keys = new Names('name in code');
    return entriesOf(shape, place).map(([name, schema, at]) => {
      keys.claim(camelCase(name), at);
      return { name, ...this.#field(schema, at, owner + pascalCase(name)) };
    });
  }

  /** A type that stands where nothing can be absent: a body, a result, an item of a list. */
  type(schema: unknown, place: string, fallback: string): TypeDescription {
    const field = this.#field(schema, place, fallback);
    if (isRequired(field)) return field.type;
    throw wrong(place, 'Only a field can be optional or have a default. Use .nullable()');
  }

  /** A default that a function computes would be frozen at its value of today. */
  checkDefaultsAreFixed(): void {
    for (const start = Date.now(); Date.now() === start; );
    for (const { def, first, place } of this.#defaults) {
      if (JSON.stringify(def.defaultValue) === JSON.stringify(first)) continue;
      throw wrong(
        place,
        'A default must be a fixed value. Make the field optional, and set it in a hook',
      );
    }
  }

  #field(given: unknown, place: string, fallback: string): Omit<FieldDescription, 'name'> {
    const layers = layersOf(schemaOf(given, place));
    const wrappers = layers.slice(0, -1).map(({ _zod }) => _zod.def);
    let initial: unknown;
    for (const def of wrappers) {
      readRules(def, place);
      if (def.type !== 'default' || initial !== undefined) continue;
      const first = def.defaultValue;
      this.#defaults.push({ def, first, place });
      initial = jsonOf(def.innerType, first, place, 'default');
    }
    const nullable = wrappers.some(({ type }) => type === 'nullable');
    const presence = wrappers.find(({ type }) => type === 'optional' || type === 'nonoptional');
    return {
      type: this.#bare(layers.at(-1) as Schema, place, fallback, nullable),
      optional: presence?.type === 'optional' && initial === undefined,
      default: initial,
      description: layers.find(({ description }) => description !== undefined)?.description,
    };
  }

  #bare(schema: Schema, place: string, fallback: string, nullable: boolean): TypeDescription {
    const { def } = schema._zod;
    const common = { nullable, rules: readRules(def, place) };
    const kind = KINDS[def.type];
    if (kind) return { kind: isInteger(def) ? 'integer' : kind, ...common };
    if (def.type === 'array')
      return { kind: 'list', of: this.type(def.element, place, fallback), ...common };
    if (def.type === 'object') {
      return { kind: 'message', name: this.message(schema, place, fallback).name, ...common };
    }
    if (def.type === 'enum' || def.type === 'literal') {
      const values = [...new Set(def.values ?? Object.values(def.entries ?? {}))];
      if (values.length > 0 && values.every((value) => typeof value === 'string')) {
        return { kind: 'enum', values, ...common };
      }
      throw wrong(place, 'An enum needs at least one value, and its values must be text');
    }
    throw wrong(
      place,
      `The type "${def.type === 'pipe' ? 'transform' : def.type}" cannot be stored or sent. ` +
        'Use text, numbers, booleans, dates, enums, lists and messages',
    );
  }
}

/** A schema and those that it wraps, from the outside in. */
function layersOf(schema: Schema): Schema[] {
  const { type, innerType } = schema._zod.def;
  return WRAPPERS.includes(type) ? [schema, ...layersOf(innerType)] : [schema];
}

/** On a list or a message, `.readonly()` says only that the value is frozen. */
export function isReadOnly(schema: Schema, type: TypeDescription): boolean {
  return isScalar(type) && layersOf(schema).some(({ _zod }) => _zod.def.type === 'readonly');
}

function schemaOf(value: unknown, place: string): Schema {
  if ((value as Schema | undefined)?._zod?.def) return value as Schema;
  throw wrong(place, 'Expected a schema of zod 4, such as z.string()');
}

/** A value of the model as JSON, once it has passed its field's rules. */
export function jsonOf(schema: Schema, value: unknown, place: string, what: string): unknown {
  const { data, error } = schema.safeParse(value);
  if (error) throw wrong(place, `Its ${what} breaks its own rules: ${error.issues[0]?.message}`);
  return data === undefined ? undefined : JSON.parse(JSON.stringify(data));
}

/** Whether what a caller gives differs in type from what comes back. */
export function hasDefaults(
  { fields }: MessageDescription,
  messages: MessageDescription[],
): boolean {
  return fields.some((field) => {
    const type = itemOf(field.type);
    if (field.default !== undefined) return true;
    return type.kind === 'message' && hasDefaults(messageNamed(type.name, messages), messages);
  });
}

export const isScalar = ({ kind }: TypeDescription): boolean =>
  kind !== 'list' && kind !== 'message';

export const isRequired = (field: Omit<FieldDescription, 'name'>): boolean =>
  !field.optional && field.default === undefined;

/** What a list holds, however deep; any other type is its own item. */
export function itemOf(type: TypeDescription): TypeDescription {
  return type.kind === 'list' ? itemOf(type.of) : type;
}

export function messageNamed(name: string, messages: MessageDescription[]): MessageDescription {
  return messages.find((message) => message.name === name) as MessageDescription;
}
