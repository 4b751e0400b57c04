import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { collect, isMissing } from '../../files.js';
import { decode, type Origin, type Source, syntaxError, withPlainLineEnds } from '../../text.js';
import { MAX_BYTES, MAX_DEPTH, overLimit, tooDeep } from '../../values.js';
import { warnOfPitfalls } from '../pitfalls.js';
import { propertiesOf } from '../properties.js';
import { type Include, Parser } from './parser.js';
import { absorb, assign, emptyFields, type Fields, scalar } from './tree.js';

const MAX_INCLUDES = 1000;
const MAX_INCLUDE_DEPTH = 50;
/** What a name without one stands for, the later winning. */
const EXTENSIONS = ['.properties', '.json', '.conf'];
const WEB = /^https?:\/\//i;

/** Reads a text with all that it includes. */
export class Loader {
  #includes = 0;
  #bytes = 0;

  constructor(private readonly origin: Origin) {}

  /** `trail` holds the files and URLs that led here, and ends with this text's own, if it has one. */
  async load(source: Source, prefix: string[], trail: string[]): Promise<Fields> {
    // Parsing cannot wait for a file, so a first pass finds the includes and a second uses them.
    const includes: Include[] = [];
    const tree = new Parser(source, prefix, (include) => {
      includes.push(include);
      return emptyFields();
    }).document();
    if (includes.length === 0) return tree;
    const trees: Fields[] = [];
    for (const include of includes) trees.push(await this.#include(include, trail));
    return new Parser(source, prefix, () => trees.shift() as Fields).document();
  }

  async #include(include: Include, trail: string[]): Promise<Fields> {
    const { source, offset, prefix } = include;
    if (++this.#includes > MAX_INCLUDES || trail.length > MAX_INCLUDE_DEPTH) {
      const limit = `${MAX_INCLUDES} includes, or nests them deeper than ${MAX_INCLUDE_DEPTH}`;
      throw overLimit(`${this.origin.name} has more than ${limit}.`);
    }
    const tree = emptyFields();
    let found = false;
    for (const place of placesOf(include, trail.at(-1))) {
      const name = place.replace(/^(https?:[^?]*)\?.*/is, '$1');
      if (trail.includes(place)) {
        throw syntaxError(source, offset, `${name} includes itself: a cycle of includes`);
      }
      const bytes = await this.#read(place, name);
      if (!bytes) continue;
      found = true;
      this.#bytes += bytes.length;
      if (this.#bytes > MAX_BYTES) throw overLimit(`${this.origin.name} includes over 16 MiB.`);
      const included = { name, text: withPlainLineEnds(decode(bytes, { ...this.origin, name })) };
      const format = name.endsWith('.properties') ? 'properties' : 'hocon';
      warnOfPitfalls({ ...included, warn: this.origin.warn }, format);
      if (format === 'properties') absorb(tree, treeOfProperties(included));
      else absorb(tree, await this.load(included, prefix, [...trail, place]));
    }
    if (found || !include.required) return tree;
    throw syntaxError(source, offset, `the required include "${include.target}" does not exist`);
  }

  async #read(place: string, name: string): Promise<Buffer | undefined> {
    const { readFile, signal } = this.origin;
    if (!WEB.test(place)) {
      return readFile(place, signal).catch((error) => {
        if (!isMissing(error)) throw error;
        return undefined;
      });
    }
    const { status, body } = await fetch(place, { signal: signal ?? null });
    if (status === 200 && body) return collect(body, name);
    await body?.cancel();
    if (status !== 404) throw new Error(`the include ${name} answered with status ${status}`);
    return undefined;
  }
}

/** A bare name starts beside its file. `file()` and `classpath()` start in the working folder. */
function placesOf({ how, target, source, offset }: Include, from: string | undefined): string[] {
  if (how === 'url' || (how === 'name' && /^(?:https?|file):\//i.test(target))) {
    if (WEB.test(target)) return [target];
    if (/^file:/i.test(target)) return [fileURLToPath(target)];
    throw syntaxError(source, offset, 'url() takes an http, https or file URL');
  }
  const whole = /\.(?:conf|json|properties|hocon)$/.test(target);
  return (whole ? [''] : EXTENSIONS).map((extension) => {
    const name = target + extension;
    if (how === 'classpath') return join(process.cwd(), name);
    if (how === 'file' || from === undefined) return resolve(name);
    return WEB.test(from) ? new URL(name, from).href : resolve(dirname(from), name);
  });
}

/** All values are text, and where a key is both a value and an object, the object wins. */
function treeOfProperties(source: Source): Fields {
  const pairs = [...propertiesOf(source)].map(([key, text]) => ({ path: key.split('.'), text }));
  const tree = emptyFields();
  for (const { path, text } of pairs.sort((a, b) => a.path.length - b.path.length)) {
    if (path.length > MAX_DEPTH) throw tooDeep(source.name);
    assign(tree, path, scalar(text));
  }
  return tree;
}
