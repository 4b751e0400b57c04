import { readFile } from 'node:fs/promises';
import { dirname, join, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { perThread } from '../../core/extend/index.js';
import { type AnyContext, instanceInfo } from '../../core/runtime/index.js';

/**
 * Names a verticle's next limiter alike on every instance and node. Of the files that share a name, the
 * first to ask keeps the short form, which is the one that nodes of the first release count under.
 */
export function defaultName(ctx: AnyContext): () => Promise<string> {
  const { name, base } = instanceInfo(ctx);
  const made = perThread(ctx, defaultName, () => new WeakMap<object, number>());
  const number = (made.get(ctx) ?? 0) + 1;
  made.set(ctx, number);
  const short = `${name}#${number}`;
  return async () => {
    if (!/^file:.*[^/]$/.test(base)) return short;
    const folder = await portableName(dirname(fileURLToPath(base)));
    const owners = ctx.shared.map<string>(`${INTERNAL_PREFIX}rate.names`);
    await owners.putIfAbsent(name, folder);
    return (await owners.get(name)) === folder ? short : `${folder}/${short}`;
  };
}

/** A folder by its package and its path in that, since each node may keep the package elsewhere. */
async function portableName(folder: string): Promise<string> {
  const below = (root: string): string => relative(root, folder).replaceAll(sep, '/');
  let outermost = process.cwd();
  for (let root = folder; ; root = dirname(root)) {
    const manifest = await readFile(join(root, 'package.json'), 'utf8')
      .then(JSON.parse)
      .catch(() => undefined);
    if (manifest?.name) return `${manifest.name}/${below(root)}`;
    if (manifest) outermost = root;
    if (root === dirname(root)) return below(outermost);
  }
}
