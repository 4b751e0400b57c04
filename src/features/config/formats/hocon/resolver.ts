import { syntaxError } from '../../text.js';
import { Budget, MAX_DEPTH, overLimit, put, tooDeep, type Values } from '../../values.js';
import {
  type Concatenation,
  type Concrete,
  type Fields,
  type Layers,
  layered,
  layersOf,
  type Node,
  type Place,
  type Substitution,
  scalar,
} from './tree.js';

/** Substitutions that may wait for one another. */
const MAX_CHAIN = 400;

const INSIDE_ITSELF = 'this substitution is inside the value that it names';

const errorAt = ({ source, offset }: Place, what: string): Error =>
  syntaxError(source, offset, what);

/**
 * Resolves a tree one level at a time, so that an object may refer to its own fields. A key that is
 * looked up while one of its values is being resolved has only the values before that one, which is
 * all there is to self-references.
 */
export class Resolver {
  // No Set: one that is filled and emptied in turn keeps making new tables.
  readonly #expanding: Concrete[] = [];
  readonly #budget: Budget;
  #chain = 0;
  #cutShort = 0;

  constructor(
    private readonly root: Fields,
    private readonly name: string,
  ) {
    this.#budget = new Budget(name);
  }

  values(): Values {
    return this.#expand(this.root, 1) as Values;
  }

  #expand(node: Node, depth: number): unknown {
    const value = this.#concrete(node);
    if (!value) return undefined;
    if (value.kind === 'scalar') {
      this.#budget.spend(1, value.text.length);
      return value.value;
    }
    if ('source' in node && this.#expanding.includes(value)) {
      throw errorAt(node, INSIDE_ITSELF);
    }
    if (depth > MAX_DEPTH) throw tooDeep(this.name);
    this.#expanding.push(value);
    let result: unknown[] | Values;
    if (value.kind === 'list') {
      this.#budget.spend(1 + value.items.length / 8);
      const items = value.items.map((item) => this.#expand(item, depth + 1));
      result = items.filter((item) => item !== undefined);
    } else {
      this.#budget.spend(1);
      result = {};
      for (const [key, field] of value.fields) {
        this.#budget.spend(0, key.length + 1);
        const expanded = this.#expand(field, depth + 1);
        if (expanded !== undefined) put(result, key, expanded);
      }
    }
    this.#expanding.pop();
    return result;
  }

  /** What kind of value it is, with its children left as they are. `undefined` if it vanishes. */
  #concrete(node: Node): Concrete | undefined {
    if (node.kind === 'scalar' || node.kind === 'list' || node.kind === 'fields') return node;
    if (node.outcome === 'resolving') {
      this.#cutShort++;
      return undefined;
    }
    if (node.outcome !== 'open') return node.outcome;
    if (node.kind === 'layers') return this.#flatten(node);
    if (this.#chain >= MAX_CHAIN) {
      throw overLimit(`${this.name} has a chain of more than ${MAX_CHAIN} substitutions.`);
    }
    node.outcome = 'resolving';
    this.#chain++;
    const value = node.kind === 'substitution' ? this.#substitute(node) : this.#concatenate(node);
    this.#chain--;
    node.outcome = value;
    return value;
  }

  #flatten(node: Layers): Concrete | undefined {
    const { layers } = node;
    this.#budget.spend(0, layers.length);
    const busy = layers.findIndex((layer) => 'outcome' in layer && layer.outcome === 'resolving');
    const found: Concrete[] = [];
    for (let at = (busy < 0 ? layers.length : busy) - 1; at >= 0; at--) {
      const value = this.#concrete(layers[at] as Node);
      if (value) found.push(value);
      if (value && (value.kind !== 'fields' || value.sealed)) break;
    }
    const value = found[0]?.kind === 'fields' ? this.#merge(found.reverse()) : found[0];
    if (busy < 0) node.outcome = value;
    else this.#cutShort++;
    return value;
  }

  /** The values may be in use elsewhere, so none is changed. */
  #merge(values: Concrete[]): Concrete | undefined {
    if (values.length === 1) return values[0];
    const fields = new Map<string, Node>();
    let sealed = false;
    for (const value of values) {
      if (value.kind !== 'fields' || value.sealed) {
        sealed = true;
        fields.clear();
      }
      if (value.kind !== 'fields') continue;
      for (const [key, later] of value.fields) {
        const earlier = fields.get(key) ?? later;
        const layers = earlier === later ? undefined : [...layersOf(earlier), ...layersOf(later)];
        this.#budget.spend(layers?.length ?? 1);
        fields.set(key, layers ? layered(layers) : later);
      }
    }
    return { kind: 'fields', fields, sealed };
  }

  #substitute(node: Substitution): Concrete | undefined {
    const { path, prefix } = node;
    if (node.enclosed) {
      // A cycle makes an optional one absent. With earlier values, it could also mean those.
      if (node.optional && !this.#hasLayers(node.enclosed)) return undefined;
      throw errorAt(node, INSIDE_ITSELF);
    }
    const cutShort = this.#cutShort;
    const inFile = prefix.length > 0 ? this.#lookUp([...prefix, ...path]) : undefined;
    const found = inFile ?? this.#lookUp(path);
    if (found) return found;
    const name = path.join('.');
    if (Object.hasOwn(process.env, name)) return scalar(process.env[name]);
    if (node.optional) return undefined;
    const why =
      this.#cutShort > cutShort
        ? 'is part of a cycle of substitutions'
        : `is neither a key nor an environment variable. Write \${?${name}} if it may be absent.`;
    throw errorAt(node, `\${${name}} ${why}`);
  }

  #hasLayers(path: string[]): boolean {
    let node: Node | undefined = this.root;
    for (const key of path) if (node?.kind === 'fields') node = node.fields.get(key);
    return node?.kind === 'layers';
  }

  #lookUp(path: string[]): Concrete | undefined {
    let value: Concrete | undefined = this.root;
    for (const key of path) {
      const field: Node | undefined = value?.kind === 'fields' ? value.fields.get(key) : undefined;
      value = field && this.#concrete(field);
    }
    return value;
  }

  #concatenate(node: Concatenation): Concrete | undefined {
    const parts: Concrete[] = [];
    // Taken out, so that a large tree is not held twice, as written and as resolved.
    for (const part of node.parts.splice(0)) {
      const value = this.#concrete(part);
      if (value) parts.push(value);
    }
    if (parts.length <= 1) return parts[0];
    if (parts.every((part) => part.kind === 'scalar')) {
      for (const { text } of parts) this.#budget.spend(0, text.length);
      return scalar(parts.map(({ text }) => text).join(''));
    }
    const solid = parts.filter((part) => part.kind !== 'scalar' || !part.blank);
    if (solid.every((part) => part.kind === 'fields')) return this.#merge(solid);
    const items = solid.flatMap((part) => {
      const list = itemsOf(part);
      if (!list) {
        const mixed = 'text, lists and objects cannot be joined to one another';
        throw errorAt(node, node.appended ? '+= needs the earlier value to be a list' : mixed);
      }
      this.#budget.spend(list.length);
      return list;
    });
    return { kind: 'list', items };
  }
}

/** Beside a list, an object with numbers for keys is a list too. */
function itemsOf(part: Concrete): Node[] | undefined {
  if (part.kind !== 'fields') return part.kind === 'list' ? part.items : undefined;
  const numbered = [...part.fields].filter(([key]) => /^\d+$/.test(key));
  if (numbered.length === 0) return undefined;
  return numbered.sort(([a], [b]) => Number(a) - Number(b)).map(([, item]) => item);
}
