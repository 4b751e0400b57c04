import { isAlias, isMap, isScalar, type ParsedNode, type YAMLMap } from 'yaml';
import { isPlainObject } from '../../../base/util/index.js';
import { isLongInteger } from '../convert.js';
import { type Source, syntaxError } from '../text.js';
import { Budget, MAX_DEPTH, merge, put, tooDeep, type Values } from '../values.js';
import { documentsOf } from './yaml-documents.js';

const STANDARD_TAG = 'tag:yaml.org,2002:';
const TYPED = /^(?:int|float|bool|null|timestamp)$/;
const AS_WRITTEN = /^(?:str|binary|map|seq|set|omap|pairs|merge)$/;

/** One document, with the scalars of YAML 1.1. */
export default function parseYaml(source: Source): unknown {
  const [document, second] = documentsOf(source.text);
  const [error] = document?.errors ?? [];
  if (error?.code === 'RESOURCE_EXHAUSTION') throw tooDeep(source.name);
  if (error) throw syntaxError(source, error.pos[0], error.message);
  if (second) throw syntaxError(source, second.range[0], 'only one document is allowed');
  return new Reader(source).read(document?.contents ?? null, 1) ?? {};
}

class Reader {
  /** `undefined` while the anchored value is still being read. */
  readonly #anchors = new Map<string, { value: unknown; size: number } | undefined>();
  readonly #budget: Budget;
  #size = 0;

  constructor(private readonly source: Source) {
    this.#budget = new Budget(source.name);
  }

  read(node: ParsedNode | null, depth: number): unknown {
    if (node === null) return null;
    if (depth > MAX_DEPTH + 1) throw tooDeep(this.source.name);
    if (isAlias(node)) {
      const anchored = this.#anchors.get(node.source);
      if (!anchored) {
        const why = this.#anchors.has(node.source) ? 'is inside its own anchor' : 'has no anchor';
        throw this.#error(node, `this alias ${why}. Quote a value that starts with *.`);
      }
      this.#size += anchored.size;
      this.#budget.spend(0, anchored.size);
      return anchored.value;
    }
    const before = this.#size;
    if (node.anchor) this.#anchors.set(node.anchor, undefined);
    const tag = node.tag === '!' ? 'str' : node.tag?.replace(STANDARD_TAG, '');
    if (tag && !TYPED.test(tag) && !AS_WRITTEN.test(tag)) {
      throw this.#error(node, 'this value has an unknown tag. Quote a value that starts with !.');
    }
    let value: unknown;
    this.#size += 8;
    if (isScalar(node)) {
      const text = String(node.value ?? '');
      this.#size += text.length;
      value = (tag ? TYPED.test(tag) : node.type === 'PLAIN') ? scalarOf(text) : text;
    } else if (isMap(node)) value = this.#readMap(node, depth);
    else value = node.items.map((item) => this.read(item as ParsedNode, depth + 1));
    if (tag === 'binary') value = Buffer.from(String(value), 'base64').toString('base64url');
    if (tag === 'omap' && Array.isArray(value)) value = merge(value.filter(isPlainObject));
    if (node.anchor) this.#anchors.set(node.anchor, { value, size: this.#size - before });
    return value;
  }

  #readMap(map: YAMLMap.Parsed, depth: number): Values {
    const values: Values = {};
    for (const { key, value } of map.items) {
      const read = this.read(key, depth + 1);
      if (typeof read === 'object' && !isScalar(key)) {
        throw this.#error(key ?? map, 'a key must be text. Quote a value that starts with {.');
      }
      // A key stays as it is written, so `on` and `010` are not `true` and `8`.
      const name = String(isScalar(key) ? (key.value ?? '') : read);
      const item = this.read(value, depth + 1);
      if (name !== '<<' || !isScalar(key) || key.type !== 'PLAIN') put(values, name, item);
      else {
        for (const base of Array.isArray(item) ? item : [item]) {
          if (!isPlainObject(base)) throw this.#error(key, '<< takes a mapping, or a list of them');
          for (const [inherited, field] of Object.entries(base)) {
            if (!Object.hasOwn(values, inherited)) put(values, inherited, field);
          }
        }
      }
    }
    return values;
  }

  #error(node: ParsedNode, what: string): Error {
    return syntaxError(this.source, node.range[0], what);
  }
}

const TIMESTAMP =
  /^(\d{4})-(\d\d?)-(\d\d?)(?:(?:[Tt]|[ \t]+)(\d\d?):(\d\d):(\d\d)(\.\d*)?[ \t]*(?:Z|([+-])(\d\d?)(?::(\d\d))?)?)?$/;

/** Leading zeros, base 60 and very long integers stay text, since a number would lose them. */
function scalarOf(text: string): unknown {
  if (/^(?:~|null|Null|NULL|)$/.test(text)) return null;
  if (/^(?:true|True|TRUE|yes|Yes|YES|on|On|ON)$/.test(text)) return true;
  if (/^(?:false|False|FALSE|no|No|NO|off|Off|OFF)$/.test(text)) return false;
  if (!/^[\d.+-]/.test(text)) return text;
  if (/^[+-]?\.(?:inf|Inf|INF)$/.test(text)) return text[0] === '-' ? -Infinity : Infinity;
  if (/^\.(?:nan|NaN|NAN)$/.test(text)) return Number.NaN;
  const bare = text.replaceAll('_', '');
  if (/^[+-]?0(?:x[\da-fA-F]+|b[01]+)$/.test(bare)) {
    const size = Number(bare.replace(/^[+-]/, ''));
    return Number.isSafeInteger(size) ? (text[0] === '-' ? -size : size) : text;
  }
  if (/^[+-]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/.test(bare)) {
    return isLongInteger(bare) || !Number.isFinite(Number(bare)) ? text : Number(bare);
  }
  return instantOf(text) ?? text;
}

/** As ISO text in UTC, which is how Vert.x shows an instant. */
function instantOf(text: string): string | undefined {
  const match = TIMESTAMP.exec(text);
  if (!match || (!match[4] && text.length < 10)) return undefined;
  const part = (index: number): number => Number(match[index]) || 0;
  const local = new Date(Date.UTC(part(1), part(2) - 1, part(3), part(4), part(5), part(6)));
  if (local.getUTCFullYear() !== part(1) || local.getUTCMonth() !== part(2) - 1) return undefined;
  const offset = (part(9) * 60 + part(10)) * (match[8] === '-' ? -60_000 : 60_000);
  const time = local.getTime() + Math.round(part(7) * 1000) - offset;
  return new Date(time).toISOString().replace('.000Z', 'Z');
}
