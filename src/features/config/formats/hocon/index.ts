import { resolve } from 'node:path';
import type { Input } from '../../text.js';
import { markAsText, put, type Values } from '../../values.js';
import { Loader } from './includes.js';
import { Resolver } from './resolver.js';

const FORCED = 'CONFIG_FORCE_';
const UNDERSCORES: Record<string, string> = { _: '.', __: '-', ___: '_' };

export default async function parseHocon(input: Input): Promise<Values> {
  const tree = await new Loader(input).load(input, [], input.path ? [resolve(input.path)] : []);
  const values = new Resolver(tree, input.name).values();
  // HOCON lets text stand for a number or a boolean, as all that comes from the environment must.
  if (!input.config['hocon.env.override']) return markAsText(values);
  for (const [name, value] of Object.entries(process.env)) {
    if (!name.startsWith(FORCED)) continue;
    const key = name.slice(FORCED.length).replace(/_{1,3}/g, (run) => UNDERSCORES[run] ?? run);
    put(values, key, value);
  }
  return markAsText(values);
}
