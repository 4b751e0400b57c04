import { isPlainObject, own } from '../../base/util/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { closeLayers, type Layer, openLayers, readLayers } from './layer.js';
import type { ConfigOptions } from './types.js';
import { merge, type Values } from './values.js';

/** One value of the merged result, and the store that gave it. */
export interface Explained {
  path: string[];
  value: unknown;
  store: string;
}

const HIDDEN = '******';
const SECRET_WORD =
  /passw|passphrase|secret|token|credential|private|authorization|cookie|(?:api|access|signing)key/i;
const SECRET_SHORT_WORD = /(?:^|[^a-z])(?:pass|pwd|pw|pin|keys?|auth|salt|dsn|sig)(?:$|[^a-z])/;
const URL_CREDENTIALS = /(?<=\w:\/\/)([^\s/:@]*:)?[^\s/]*(?=@)/g;
const PARAMETER = /((?:^|[?&;,\s"'])([\w.-]+)["']?\s*[=:]\s*)("[^"]*"|'[^']*'|[^&;,\s?]+)/g;
/** A shorter secret would match harmless text by chance. */
const SHORTEST_TRACED = 4;

export async function explainConfig(
  ctx: AnyContext,
  options: ConfigOptions,
  showSecrets: boolean,
): Promise<Explained[]> {
  const layers = await openLayers(ctx, options);
  try {
    const merged = merge(await readLayers(layers, new AbortController().signal));
    const hide = showSecrets ? undefined : hiderFor(layers);
    return [...leavesOf(merged)].map(([path, value]) => {
      const { store } = layers.findLast(({ values }) => has(values, path)) as Layer;
      const shown = hide ? (store.secret ? HIDDEN : hide(path, value)) : value;
      return { path, value: shown, store: store.name };
    });
  } finally {
    await closeLayers(layers);
  }
}

function* leavesOf(values: Values, above: string[] = []): Generator<[string[], unknown]> {
  for (const [key, value] of Object.entries(values)) {
    if (isPlainObject(value) && Object.keys(value).length > 0)
      yield* leavesOf(value, [...above, key]);
    else yield [[...above, key], value];
  }
}

function has(values: Values, path: string[]): boolean {
  const at = (holder: unknown, key: string): unknown =>
    isPlainObject(holder) ? own(holder, key) : undefined;
  return path.reduce(at, values) !== undefined;
}

function isSecretName(name: string): boolean {
  const words = name.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toLowerCase();
  // The shell's variable for the working folder.
  return name !== 'PWD' && (SECRET_WORD.test(name) || SECRET_SHORT_WORD.test(words));
}

/** Hides by name, and wherever a secret has been copied into another value, as HOCON can do. */
function hiderFor(layers: Layer[]): (path: string[], value: unknown) => unknown {
  const secrets = new Set<string>();
  for (const { store, values } of [...layers, { store: undefined, values: { ...process.env } }]) {
    for (const [path, value] of leavesOf(values)) {
      const text = typeof value === 'string' || typeof value === 'number' ? String(value) : '';
      const secret = store?.secret ? typeof value === 'string' : isSecretName(path.at(-1) ?? '');
      if (secret && text.length >= SHORTEST_TRACED && !/^(?:true|false)$/i.test(text)) {
        secrets.add(text);
      }
    }
  }
  const longestFirst = [...secrets].sort((a, b) => b.length - a.length);
  const hide = (path: string[], value: unknown): unknown => {
    if (typeof value === 'boolean' || value === null) return value;
    if (path.some(isSecretName) || value instanceof Uint8Array) return HIDDEN;
    if (Array.isArray(value)) return value.map((item) => hide([], item));
    if (isPlainObject(value)) {
      return Object.fromEntries(Object.entries(value).map(([key, v]) => [key, hide([key], v)]));
    }
    if (typeof value !== 'string') return secrets.has(String(value)) ? HIDDEN : value;
    if (value.includes('PRIVATE KEY-----')) return HIDDEN;
    return longestFirst
      .reduce((text, secret) => text.replaceAll(secret, HIDDEN), value)
      .replace(URL_CREDENTIALS, `$1${HIDDEN}`)
      .replace(PARAMETER, (all, start, name) => (isSecretName(name) ? start + HIDDEN : all));
  };
  return hide;
}
