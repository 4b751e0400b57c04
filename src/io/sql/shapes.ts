// Compiling is much of a query's cost, and an application's queries have few shapes.
import type { CompiledQuery, QueryCompiler, QueryId, RootOperationNode } from 'kysely';

/** In tokens. Among those known, a text counts one more for each 64 characters. */
const MAX_SHAPE = 2000;
const MAX_KNOWN = 50_000;
const LIST = Symbol('list');
const NODE = Symbol('node');
const END = Symbol('end');

/** A tree of the shapes seen, with one token on each edge. */
class Branch {
  /** The edge last taken, which spares most lookups. */
  token: unknown = undefined;
  next: Branch | undefined = undefined;
  others: Map<unknown, Branch> | undefined = undefined;
  seen = false;
  /** `order` says which of a query's values each parameter is. */
  template: { sql: string; order: number[] } | undefined = undefined;
}

type Node = Record<string, unknown>;

/** Compiles a shape of query once it recurs, and after that only gathers the values. */
export class ShapeCompiler implements QueryCompiler {
  #root = new Branch();
  #known = 0;
  #at = this.#root;
  #room = 0;
  #values: unknown[] = [];

  constructor(private readonly compiler: QueryCompiler) {}

  compileQuery(query: RootOperationNode, queryId: QueryId): CompiledQuery {
    if (this.#known > MAX_KNOWN) {
      this.#root = new Branch();
      this.#known = 0;
    }
    const values: unknown[] = [];
    this.#values = values;
    this.#at = this.#root;
    this.#room = MAX_SHAPE;
    this.#walk(query);
    const shape = this.#at;
    if (this.#room < 0 || !shape.seen) {
      shape.seen ||= this.#room >= 0;
      return this.compiler.compileQuery(query, queryId);
    }
    if (!shape.template) {
      const numbered = withNumbers(query, { next: 0 }) as RootOperationNode;
      const { sql, parameters } = this.compiler.compileQuery(numbered, queryId);
      shape.template = { sql, order: parameters as number[] };
    }
    const { sql, order } = shape.template;
    return { query, queryId, sql, parameters: order.map((at) => values[at]) };
  }

  #walk(part: unknown): void {
    if (this.#room < 0) return;
    if (typeof part !== 'object' || part === null) this.#step(part);
    else if (!Array.isArray(part)) {
      this.#step(NODE);
      this.#walkNode(part as Node);
    } else {
      this.#step(LIST);
      for (let at = 0; at < part.length; at++) this.#walk(part[at]);
      this.#step(END);
    }
  }

  #walkNode(node: Node): void {
    const { kind } = node;
    this.#step(kind);
    // The commonest kinds are spelt out, which is faster. None of them has two parts with values.
    if (kind === 'SelectionNode') this.#walk(node.selection);
    else if (kind === 'ColumnNode') this.#step((node.column as Node).name);
    else if (kind === 'OperatorNode') this.#step(node.operator);
    else if (kind === 'WhereNode') this.#walk(node.where);
    else if (kind === 'FromNode') this.#walk(node.froms);
    else if (kind === 'TableNode') {
      const { schema, identifier } = node.table as Record<string, Node | undefined>;
      this.#step(schema?.name);
      this.#step(identifier?.name);
    } else if (kind === 'ReferenceNode') {
      this.#walk(node.table);
      this.#walk(node.column);
    } else if (kind === 'ValueNode' && !node.immediate) {
      this.#values.push(node.value);
      this.#step(END);
    } else if (kind === 'PrimitiveValueListNode') {
      const values = node.values as unknown[];
      this.#room -= values.length;
      if (this.#room >= 0) this.#values.push(...values);
      this.#step(values.length);
    } else if (kind === undefined) {
      // Such as a `Date` that is written into the text.
      this.#room = -1;
    } else {
      for (const key in node) {
        if (key === 'kind') continue;
        this.#step(key);
        this.#walk(node[key]);
      }
      this.#step(END);
    }
  }

  #step(token: unknown): void {
    const at = this.#at;
    this.#room--;
    if (at.token !== token || !at.next) this.#turn(at, token);
    this.#at = at.next as Branch;
  }

  #turn(at: Branch, token: unknown): void {
    if (at.next) at.others ??= new Map([[at.token, at.next]]);
    at.token = token;
    at.next = at.others?.get(token);
    if (at.next) return;
    at.next = new Branch();
    at.others?.set(token, at.next);
    this.#known += typeof token === 'string' ? 1 + (token.length >> 6) : 1;
  }
}

/** A copy with each value replaced by its number, counted in the order of the walk above. */
function withNumbers(part: unknown, count: { next: number }): unknown {
  if (typeof part !== 'object' || part === null) return part;
  if (Array.isArray(part)) return part.map((item) => withNumbers(item, count));
  const node = part as Node;
  if (node.kind === 'ValueNode' && !node.immediate) return { ...node, value: count.next++ };
  if (node.kind === 'PrimitiveValueListNode') {
    return { ...node, values: (node.values as unknown[]).map(() => count.next++) };
  }
  const entries = Object.entries(node).map(([key, item]) => [key, withNumbers(item, count)]);
  return Object.fromEntries(entries);
}
