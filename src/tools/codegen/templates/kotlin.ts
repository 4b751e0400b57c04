import { readFileSync } from 'node:fs';
import type {
  FieldDescription,
  ModelDescription,
  TypeDescription,
} from '../../../base/model/index.js';
import { camelCase, pascalCase, snakeCase } from '../names.js';
import { itemOf } from '../read/types.js';
import { comment, HEADER } from './source.js';

const KEYWORDS = new Set(
  (
    'as break class continue do else false for fun if in interface is null object package return ' +
    'super this throw true try typealias typeof val var when while'
  ).split(' '),
);
/** Types that the generated Kotlin uses, and that a class of the package would hide. */
const TAKEN = new Set(
  'ApiInstant ApiOptional ApiReply Companion Double EncodeDefault Int List Long Nothing OptIn SerialName Serializable'.split(
    ' ',
  ),
);
const SCALARS = {
  text: 'String',
  integer: 'Long',
  number: 'Double',
  boolean: 'Boolean',
  date: 'ApiInstant',
};

const identifier = (name: string): string => (KEYWORDS.has(name) ? `\`${name}\`` : name);
const className = (name: string): string => (TAKEN.has(name) ? `${name}Model` : name);
const quoted = (text: string): string =>
  JSON.stringify(text).replace(
    /\\.|\$/g,
    (found) => ({ $: '\\$', '\\f': '\\u000c' })[found] ?? found,
  );
const indented = (text: string): string => text.replace(/^(?=.)/gm, '    ');

/** Data classes for kotlinx.serialization. */
export function kotlinFiles(model: ModelDescription): Record<string, string> {
  const rows = new Set(model.entities.map(({ message }) => message));
  const classes = model.messages.flatMap(({ name, fields, description }) => {
    const own = className(name);
    const declared = comment(description) + dataClass(own, own, fields, enumsOf(fields));
    return rows.has(name)
      ? [declared, dataClass(`New${name}`, own, fields.slice(1), [])]
      : [declared];
  });
  const code = classes.join('\n');
  const imports = ['EncodeDefault', 'SerialName', 'Serializable']
    .filter((name) => code.includes(`@${name}`))
    .map((name) => `import kotlinx.serialization.${name}\n`);
  const optIn = code.includes('@EncodeDefault')
    ? '@file:OptIn(kotlinx.serialization.ExperimentalSerializationApi::class)\n\n'
    : '';
  const start = `package ${model.kotlinPackage.split('.').map(identifier).join('.')}\n\n`;
  const support = readFileSync(new URL('../assets/Support.kt', import.meta.url), 'utf8');
  return {
    'kotlin/Model.kt': `${HEADER}\n${optIn}${start}${imports.join('')}\n${code}`,
    'kotlin/Support.kt': `${HEADER}\n${start}${support}`,
  };
}

/** `owner` is the class that the enums of these fields are nested in. */
function dataClass(
  name: string,
  owner: string,
  fields: FieldDescription[],
  enums: string[],
): string {
  if (fields.length === 0) return `@Serializable\ndata object ${name}\n`;
  const isInput = name !== owner;
  const properties = fields.map((field) => {
    const own = camelCase(field.name);
    const type = typeOf(field.type, `${owner}.${enumName(field)}`);
    const omittable = field.optional || (isInput && field.default !== undefined);
    const declaration = !omittable
      ? type
      : field.type.nullable
        ? `ApiOptional<${type}> = ApiOptional.Absent`
        : `${type}? = null`;
    return [
      comment(field.description),
      own === field.name ? '' : `@SerialName(${quoted(field.name)})\n`,
      omittable ? '@EncodeDefault(EncodeDefault.Mode.NEVER)\n' : '',
      `val ${identifier(own)}: ${declaration},\n`,
    ].join('');
  });
  const body = enums.length > 0 ? ` {\n${indented(enums.join('\n'))}}` : '';
  return `@Serializable\ndata class ${name}(\n${indented(properties.join(''))})${body}\n`;
}

/** With a suffix, or it would hide a message of the field's name. */
const enumName = ({ name }: FieldDescription): string => `${pascalCase(name)}Value`;

function enumsOf(fields: FieldDescription[]): string[] {
  return fields.flatMap((field) => {
    const type = itemOf(field.type);
    if (type.kind !== 'enum') return [];
    const used = new Set<string>();
    const constants = type.values.map((value) => {
      let constant = snakeCase(value)
        .toUpperCase()
        .replace(/^(?!\p{L})/u, 'VALUE_');
      while (used.has(constant)) constant += '_';
      used.add(constant);
      return `    @SerialName(${quoted(value)}) ${constant},\n`;
    });
    return [`@Serializable\nenum class ${enumName(field)} {\n${constants.join('')}}\n`];
  });
}

function typeOf(type: TypeDescription, enumeration: string): string {
  const mark = type.nullable ? '?' : '';
  if (type.kind === 'list') return `List<${typeOf(type.of, enumeration)}>${mark}`;
  if (type.kind === 'message') return className(type.name) + mark;
  return (type.kind === 'enum' ? enumeration : SCALARS[type.kind]) + mark;
}
