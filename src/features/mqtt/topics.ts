import { invalidArgument } from '../../base/errors/index.js';

/** Each level is a node of a tree, and a frame of the stack that walks it. */
const MAX_LEVELS = 128;
const MAX_BYTES = 65_535;
const SHARE = '$share/';

const NOT_IN_TOPIC = /[+#\0]/;
const MISPLACED_WILDCARD = /[^/][+#]|\+[^/]|#[\s\S]/;

/** Whether a message can be published to this name. */
export function isTopic(topic: string): boolean {
  return topic !== '' && !NOT_IN_TOPIC.test(topic) && isShallow(topic);
}

export function isFilter(filter: string): boolean {
  if (filter === '' || MISPLACED_WILDCARD.test(filter) || !isShallow(filter)) return false;
  return !isShared(filter) || /^\$share\/[^/+#]+\/[\s\S]/.test(filter);
}

export function isShared(filter: string): boolean {
  return filter.startsWith(SHARE);
}

/** A filter without its `$share/group/`. */
export function patternOf(filter: string): string {
  return isShared(filter) ? filter.slice(filter.indexOf('/', SHARE.length) + 1) : filter;
}

/** Checks a topic that the application gives. */
export function checkTopic(topic: string): string {
  const sendable =
    typeof topic === 'string' && Buffer.byteLength(topic) <= MAX_BYTES && !/\p{Cs}/u.test(topic);
  if (sendable && isTopic(topic)) return topic;
  throw invalidArgument(
    `${JSON.stringify(String(topic).slice(0, 100))} is not a topic. Give text without +, # or U+0000, ` +
      `of at most ${MAX_LEVELS} levels and ${MAX_BYTES} bytes.`,
  );
}

/**
 * Whether `filter` matches `topic`. If `topic` is a filter too: whether all that it matches is
 * matched by `filter`, which is the question in authorizing a subscription.
 *
 * @example
 * ```ts
 * import { topicMatches } from 'verticle/mqtt';
 *
 * topicMatches('sensors/+/temperature', 'sensors/attic/temperature'); // true
 * ```
 */
export function topicMatches(filter: string, topic: string): boolean {
  const wanted = filter.split('/');
  const given = topic.split('/');
  if (topic.startsWith('$') && !filter.startsWith('$')) return false;
  for (const [depth, level] of wanted.entries()) {
    if (level === '#') return true;
    const other = given[depth];
    if (other === undefined || other === '#' || (level !== '+' && level !== other)) return false;
  }
  return wanted.length === given.length;
}

function isShallow(name: string): boolean {
  return name.length < MAX_LEVELS || name.split('/', MAX_LEVELS + 1).length <= MAX_LEVELS;
}
