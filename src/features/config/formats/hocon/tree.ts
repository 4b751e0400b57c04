import type { Source } from '../../text.js';

export interface Scalar {
  kind: 'scalar';
  value: unknown;
  /** As it was written, which is what a concatenation uses. */
  text: string;
  /** Unquoted white space between two parts of a concatenation. */
  blank?: boolean;
}

export interface List {
  kind: 'list';
  items: Node[];
}

export interface Fields {
  kind: 'fields';
  fields: Map<string, Node>;
  /** It replaced something that was no object, and so merges with nothing earlier. */
  sealed?: boolean;
}

export interface Place {
  source: Source;
  offset: number;
}

/** A value that only resolving can tell. */
interface Deferred {
  /** Kept by the resolver. `undefined` is a value that vanished. */
  outcome: 'open' | 'resolving' | Concrete | undefined;
}

export interface Substitution extends Place, Deferred {
  kind: 'substitution';
  path: string[];
  /** Where its file was included. The path is tried from there first. */
  prefix: string[];
  optional: boolean;
  /** The path of its own key, if that is inside the object that it names. */
  enclosed?: string[] | undefined;
}

export interface Concatenation extends Place, Deferred {
  kind: 'concatenation';
  parts: Node[];
  /** The last part, if this stands for `+=`. */
  appended?: List;
}

/** The values that one key was given, first to last, where only resolving can tell how they merge. */
export interface Layers extends Deferred {
  kind: 'layers';
  layers: Node[];
}

export type Concrete = Scalar | List | Fields;
export type Node = Concrete | Substitution | Concatenation | Layers;

export const scalar = (value: unknown, text = String(value)): Scalar => ({
  kind: 'scalar',
  value,
  text,
});
export const emptyFields = (): Fields => ({ kind: 'fields', fields: new Map() });
export const layered = (layers: Node[]): Layers => ({ kind: 'layers', layers, outcome: 'open' });
export const layersOf = (node: Node): Node[] => (node.kind === 'layers' ? node.layers : [node]);

/** Gives a path a value, as a line of a file does. Takes over `value`, and changes `target`. */
export function assign(target: Fields, path: readonly string[], value: Node): void {
  const nested = path.slice(1).reduceRight<Node>((inner, key) => {
    return { kind: 'fields', fields: new Map([[key, inner]]) };
  }, value);
  set(target, path[0] ?? '', nested);
}

export function absorb(target: Fields, later: Fields): void {
  for (const [key, value] of later.fields) set(target, key, value);
}

function set({ fields }: Fields, key: string, value: Node): void {
  const earlier = fields.get(key);
  fields.set(key, earlier ? layersOf(value).reduce(override, earlier) : value);
}

function override(earlier: Node, later: Node): Node {
  if (later.kind === 'scalar' || later.kind === 'list') return later;
  const layers = layersOf(earlier);
  const last = layers.at(-1) as Node;
  if (later.kind === 'fields') {
    if (later.sealed || last.kind === 'scalar' || last.kind === 'list') {
      return { ...later, sealed: true };
    }
    if (last.kind === 'fields') {
      absorb(last, later);
      return earlier;
    }
  }
  // A run of `+=` grows one list, where resolving each in turn would copy it again and again.
  const grown = last.kind === 'list' ? last : last.kind === 'concatenation' && last.appended;
  if (grown && later.kind === 'concatenation' && later.appended) {
    for (const item of later.appended.items) grown.items.push(item);
    return earlier;
  }
  layers.push(later);
  return layered(layers);
}
