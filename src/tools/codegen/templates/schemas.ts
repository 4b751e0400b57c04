import type {
  FieldDescription,
  ModelDescription,
  RuleDescription,
  TypeDescription,
} from '../../../base/model/index.js';
import { camelCase } from '../names.js';
import { messageNamed } from '../read/types.js';
import { block, Code, comment, key, literal } from './source.js';

const FORMATS = ['email', 'url', 'httpUrl', 'uuid'];
const BASES = {
  text: 'z.string()',
  integer: 'z.int()',
  number: 'z.number()',
  boolean: 'z.boolean()',
};
const COMPARISONS: Record<string, string> = { min: '>=', max: '<=', gt: '>', lt: '<' };

export const schemaName = (message: string): string => `${camelCase(message)}Schema`;

/** Writes zod schemas. The server's give a `Date`; a client's keep a date as ISO text. */
export class SchemaWriter {
  constructor(
    private readonly model: ModelDescription,
    private readonly side: 'server' | 'client',
    /** Goes before the name of a message's schema. */
    private readonly prefix = '',
  ) {}

  /** The schema of every message, each followed by what `after` gives for it. */
  declarations(after: (name: string, isInput: boolean) => string = () => ''): string {
    const rows = new Set(this.model.entities.map(({ message }) => message));
    const declare = (name: string, schema: string, isInput = false): string =>
      `export const ${schemaName(name)} = ${schema};\n${after(name, isInput)}\n`;
    return this.model.messages
      .map(({ name, fields, strict, description }) => {
        if (!rows.has(name))
          return comment(description) + declare(name, this.object(fields, strict));
        const row = `z.object({ id: z.int(), ...${schemaName(`New${name}`)}.shape })`;
        const input = declare(`New${name}`, this.object(fields.slice(1), true), true);
        return input + comment(description) + declare(name, row);
      })
      .join('');
  }

  object(fields: FieldDescription[], strict = false): string {
    const entries = fields.map((field) => {
      const optional = field.optional ? '.optional()' : '';
      const initial =
        field.default === undefined
          ? ''
          : `.default(${literal(this.#value(field.type, field.default))})`;
      return `${comment(field.description)}${key(field.name)}: ${this.type(field.type)}${optional}${initial}`;
    });
    return `z.${strict ? 'strictObject' : 'object'}(${block(entries)})`;
  }

  type(type: TypeDescription): string {
    return this.#bare(type) + (type.nullable ? '.nullable()' : '');
  }

  #bare(type: TypeDescription): string {
    const rules = type.rules.map(ruleSource).join('');
    switch (type.kind) {
      case 'message':
        return this.prefix + schemaName(type.name);
      case 'enum':
        return `z.enum(${literal(type.values)})`;
      case 'list':
        return `z.array(${this.type(type.of)})${rules}`;
      case 'date':
        return this.#date(type.rules);
      default: {
        const [first, ...rest] = type.rules;
        if (first && FORMATS.includes(first.rule))
          return formatSource(first) + rest.map(ruleSource).join('');
        return BASES[type.kind] + rules;
      }
    }
  }

  #date(rules: RuleDescription[]): string {
    const bounds = rules.map(({ rule, value, message }) => {
      const bound = `new Date(${literal(value)})`;
      if (this.side === 'server') {
        const check = `z.${{ min: 'gte', max: 'lte' }[rule as string] ?? rule}`;
        return `.check(${check}(${bound}${message ? `, ${literal(message)}` : ''}))`;
      }
      const test = `new Date(text) ${COMPARISONS[rule]} ${bound}`;
      return `.refine((text) => ${test}, ${literal(message ?? `Expected a date ${COMPARISONS[rule]} ${value}`)})`;
    });
    if (this.side === 'client') return `z.iso.datetime({ offset: true })${bounds.join('')}`;
    return bounds.length === 0 ? 'isoDate()' : `isoDate(z.date()${bounds.join('')})`;
  }

  /** A default, with its dates as this side holds them. */
  #value(type: TypeDescription, value: unknown): unknown {
    if (value === null || value === undefined || this.side === 'client') return value;
    if (type.kind === 'date') return new Code(`new Date(${literal(value)})`);
    if (type.kind === 'list') return (value as unknown[]).map((item) => this.#value(type.of, item));
    if (type.kind !== 'message') return value;
    const given = new Map(Object.entries(value));
    const { fields } = messageNamed(type.name, this.model.messages);
    return Object.fromEntries(
      fields.map(({ name, type }) => [name, this.#value(type, given.get(name))]),
    );
  }
}

function formatSource({ rule, message }: RuleDescription): string {
  return `z.${rule}(${message ? literal(message) : ''})`;
}

function ruleSource(given: RuleDescription): string {
  const { rule, value, flags, message } = given;
  if (FORMATS.includes(rule)) return `.check(${formatSource(given)})`;
  const argument = rule === 'regex' ? new Code(String(new RegExp(value as string, flags))) : value;
  const parts = [argument, message].filter((part) => part !== undefined);
  return `.${rule}(${parts.map(literal).join(', ')})`;
}
