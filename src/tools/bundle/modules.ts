import { createHash } from 'node:crypto';
import { basename, posix } from 'node:path';
import { linkModule } from '../../core/runtime/index.js';
import type { Application } from './application.js';
import { CODE } from './paths.js';
import { replaceServed } from './references.js';

const SOURCE_MAP = /(?<=\/\/# sourceMappingURL=data:application\/json;base64,)\S+(?=\s*$)/;

/** The working directory's own file comes first, as under `verticle run`. */
const SERVED = `import{existsSync as $exists}from"node:fs";function $served(path,copy){return $exists(path)?path:new URL(copy,import.meta.url)}`;

export interface Linked {
  /** The module's name, by the bundle's path of its source. */
  names: Record<string, string>;
  texts: Map<string, string>;
}

export function digestOf(...parts: (string | Buffer)[]): string {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part).update('\0');
  return hash.digest('hex').slice(0, 12);
}

/** Links the user's modules to each other, for a folder in `CODE`, with no absolute path left. */
export async function linkModules(
  { modules, served }: Application,
  placeOf: (file: string) => string,
): Promise<Linked> {
  const nameOf = (file: string): string =>
    `${basename(file).replace(/[^\w.-]/g, '_')}.${digestOf(placeOf(file))}.mjs`;
  const urlOf = (file: string): string =>
    posix.relative(`/${CODE}/build`, `/${placeOf(file)}`).replace(/[%?#\\\s]/g, encodeURIComponent);
  const linked: Linked = { names: {}, texts: new Map() };

  for (const [file, module] of modules) {
    const source = `new URL(${JSON.stringify(urlOf(file))},import.meta.url).href`;
    const code = await linkModule(module, source, (specifier, hasAttributes) => {
      const target = module.targets.get(specifier) as string;
      return modules.has(target) && !hasAttributes ? `./${nameOf(target)}` : urlOf(target);
    });
    const serving = replaceServed(code, (path) => {
      const copy = served.get(path);
      return copy && `$served(${JSON.stringify(path)},${JSON.stringify(urlOf(copy))})`;
    });
    const text = (serving === code ? code : SERVED + serving).replace(SOURCE_MAP, (encoded) => {
      const { mappings, names } = JSON.parse(Buffer.from(encoded, 'base64').toString());
      const map = { version: 3, sources: [urlOf(file)], mappings, names };
      return Buffer.from(JSON.stringify(map)).toString('base64');
    });
    linked.names[placeOf(file)] = nameOf(file);
    linked.texts.set(nameOf(file), text);
  }
  return linked;
}
