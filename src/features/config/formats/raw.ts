import { invalidArgument, VerticleError } from '../../../base/errors/index.js';
import { isPlainObject } from '../../../base/util/index.js';
import { decode, type Input, withPlainLineEnds } from '../text.js';
import type { Values } from '../values.js';
import parseJson from './json.js';

/** The whole content, as the value of `raw.key`. */
export default async function parseRaw(input: Input): Promise<Values> {
  const { bytes, config, name } = input;
  const { 'raw.key': key, 'raw.type': type = 'string', 'raw.encoding': encoding } = config;
  if (typeof key !== 'string') throw invalidArgument('The raw format needs "raw.key" in config.');
  if (type === 'binary') return { [key]: Buffer.from(bytes) };
  const text = decode(bytes, input, encoding);
  if (type === 'string') return { [key]: text };
  if (type !== 'json-object' && type !== 'json-array') {
    throw invalidArgument(`"raw.type" is string, json-object, json-array or binary, not ${type}.`);
  }
  const value = await parseJson({ name, text: withPlainLineEnds(text) });
  if (type === 'json-array' ? Array.isArray(value) : isPlainObject(value)) return { [key]: value };
  throw new VerticleError('CONFIG_SYNTAX', `${name} does not hold a ${type}.`);
}
