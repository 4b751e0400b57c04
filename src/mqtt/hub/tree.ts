class Node<T> {
  children: Map<string, Node<T>> | undefined;
  /** The children `+` and `#`, which every match asks for. */
  one: Node<T> | undefined;
  rest: Node<T> | undefined;
  value: T | undefined;

  child(level: string): Node<T> | undefined {
    return level === '+' ? this.one : level === '#' ? this.rest : this.children?.get(level);
  }

  setChild(level: string, child: Node<T> | undefined): void {
    if (level === '+') this.one = child;
    else if (level === '#') this.rest = child;
    else if (child) this.children = (this.children ?? new Map()).set(level, child);
    else if (this.children?.delete(level) && this.children.size === 0) this.children = undefined;
  }
}

const NODE_BYTES = 256;
const USUAL_LEVELS = 8;

/** What a name of unusual depth takes in a tree, for limits that count bytes. */
export function depthCost(name: string): number {
  return NODE_BYTES * Math.max(0, name.split('/').length - USUAL_LEVELS);
}

/** Values by topic or by filter. A match costs by the depth of the topic, not the size of the tree. */
export class TopicTree<T> {
  readonly #root = new Node<T>();

  get(name: string): T | undefined {
    let node: Node<T> | undefined = this.#root;
    for (const level of name.split('/')) node = node?.child(level);
    return node?.value;
  }

  set(name: string, value: T): void {
    let node = this.#root;
    for (const level of name.split('/')) {
      const child = node.child(level) ?? new Node<T>();
      node.setChild(level, child);
      node = child;
    }
    node.value = value;
  }

  delete(name: string): void {
    prune(this.#root, name.split('/'), 0);
  }

  /** In a tree of filters: the values of those that match `topic`. */
  matching(topic: string): T[] {
    const found: T[] = [];
    collectFilters(this.#root, topic, 0, found);
    return found;
  }

  /** In a tree of topics: the values of those that `filter` matches. */
  matchedBy(filter: string): T[] {
    const found: T[] = [];
    collectTopics(this.#root, filter.split('/'), 0, found);
    return found;
  }
}

/** Says whether the node is left empty. */
function prune<T>(node: Node<T>, levels: string[], depth: number): boolean {
  const level = levels[depth];
  if (level === undefined) node.value = undefined;
  else {
    const child = node.child(level);
    if (child && prune(child, levels, depth + 1)) node.setChild(level, undefined);
  }
  return node.value === undefined && !node.children && !node.one && !node.rest;
}

/** `from` is where the topic's next level starts. */
function collectFilters<T>(node: Node<T>, topic: string, from: number, found: T[]): void {
  const wild = from > 0 || !topic.startsWith('$');
  if (wild && node.rest) found.push(node.rest.value as T);
  if (from > topic.length) {
    if (node.value !== undefined) found.push(node.value);
    return;
  }
  const slash = topic.indexOf('/', from);
  const end = slash < 0 ? topic.length : slash;
  const exact = node.children?.get(topic.slice(from, end));
  if (exact) collectFilters(exact, topic, end + 1, found);
  if (wild && node.one) collectFilters(node.one, topic, end + 1, found);
}

function collectTopics<T>(node: Node<T>, levels: string[], depth: number, found: T[]): void {
  const level = levels[Math.min(depth, levels.length - 1)] as string;
  const past = depth >= levels.length;
  if ((past || level === '#') && node.value !== undefined) found.push(node.value);
  if (past && level !== '#') return;
  if (level === '+' || level === '#') {
    for (const [name, child] of node.children ?? []) {
      if (depth > 0 || !name.startsWith('$')) collectTopics(child, levels, depth + 1, found);
    }
  } else {
    const child = node.children?.get(level);
    if (child) collectTopics(child, levels, depth + 1, found);
  }
}
