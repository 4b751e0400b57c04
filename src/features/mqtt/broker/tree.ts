class Node<T> {
  /** Most nodes have one named child, which then costs no map: less memory, and fewer cache misses. */
  firstLevel = '';
  first: Node<T> | undefined;
  others: Map<string, Node<T>> | undefined;
  /** The children `+` and `#`, which every match asks for. */
  one: Node<T> | undefined;
  rest: Node<T> | undefined;
  value: T | undefined;

  get empty(): boolean {
    return this.value === undefined && !this.first && !this.others && !this.one && !this.rest;
  }

  named(level: string): Node<T> | undefined {
    return this.first && this.firstLevel === level ? this.first : this.others?.get(level);
  }

  child(level: string): Node<T> | undefined {
    return level === '+' ? this.one : level === '#' ? this.rest : this.named(level);
  }

  /** Adds a child that is not there, or removes one that is. */
  setChild(level: string, child: Node<T> | undefined): Node<T> | undefined {
    if (level === '+') this.one = child;
    else if (level === '#') this.rest = child;
    else if (this.first ? this.firstLevel === level : child) {
      this.firstLevel = level;
      this.first = child;
    } else if (child) this.others = (this.others ?? new Map()).set(level, child);
    else if (this.others?.delete(level) && this.others.size === 0) this.others = undefined;
    return child;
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
  /** The nodes that `matchedBy` has looked at so far. */
  steps = 0;
  readonly #root = new Node<T>();

  get(name: string): T | undefined {
    let node: Node<T> | undefined = this.#root;
    for (const level of name.split('/')) node = node?.child(level);
    return node?.value;
  }

  set(name: string, value: T): void {
    let node = this.#root;
    for (const level of name.split('/')) {
      node = node.child(level) ?? (node.setChild(level, new Node<T>()) as Node<T>);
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
    this.steps += collectTopics(this.#root, filter.split('/'), 0, found);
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
  return node.empty;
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
  const exact = node.named(topic.slice(from, end));
  if (exact) collectFilters(exact, topic, end + 1, found);
  if (wild && node.one) collectFilters(node.one, topic, end + 1, found);
}

/** Gives the number of nodes that it looked at. */
function collectTopics<T>(node: Node<T>, levels: string[], depth: number, found: T[]): number {
  const level = levels[Math.min(depth, levels.length - 1)] as string;
  const past = depth >= levels.length;
  let steps = 1;
  if ((past || level === '#') && node.value !== undefined) found.push(node.value);
  if (past && level !== '#') return steps;
  if (level === '+' || level === '#') {
    const visit = (child: Node<T>, name: string): void => {
      const hidden = depth === 0 && name.startsWith('$');
      steps += hidden ? 1 : collectTopics(child, levels, depth + 1, found);
    };
    if (node.first) visit(node.first, node.firstLevel);
    node.others?.forEach(visit);
  } else {
    const child = node.named(level);
    if (child) steps += collectTopics(child, levels, depth + 1, found);
  }
  return steps;
}
