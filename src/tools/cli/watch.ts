import { type FSWatcher, watch } from 'node:fs';
import { dirname, join } from 'node:path';

/** An editor saves in several steps, and a checkout changes many files. */
const QUIET_TIME = 50;

const CODE = /\.[cm]?[jt]sx?$/;

/**
 * Calls `onChange` after a source file is saved. It watches their folders, because many editors
 * save by replacing the file. The result makes it read `files()` again. `broken()` says whether the
 * last start failed, perhaps on an import of a file that is yet to be written.
 */
export function watchFiles(
  files: () => string[],
  broken: () => boolean,
  onChange: () => void,
): () => void {
  const watchers = new Map<string, FSWatcher>();
  let watched = new Set<string>();
  let timer: NodeJS.Timeout | undefined;

  const open = (folder: string): void => {
    const watcher = watch(folder, (_event, name) => {
      if (name && !watched.has(join(folder, name)) && !(broken() && CODE.test(name))) return;
      clearTimeout(timer);
      timer = setTimeout(onChange, QUIET_TIME);
    });
    watcher.on('error', () => watchers.delete(folder));
    watchers.set(folder, watcher);
  };
  const refresh = (): void => {
    // A start that fails early has read only some of them.
    watched = new Set(broken() ? [...watched, ...files()] : files());
    const folders = new Set([...watched].map((file) => dirname(file)));
    for (const [folder, watcher] of watchers) {
      if (!folders.has(folder) && watchers.delete(folder)) watcher.close();
    }
    for (const folder of folders) {
      try {
        if (!watchers.has(folder)) open(folder);
      } catch (error) {
        // A folder that has been deleted holds nothing to watch.
        if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
      }
    }
  };
  refresh();
  return refresh;
}
