import { type FSWatcher, watch } from 'node:fs';
import { dirname, join } from 'node:path';

/** An editor saves in several steps, and a checkout changes many files. */
const QUIET_TIME = 50;

/**
 * Calls `onChange` after any of `files()` is saved, one call at a time. It watches their folders,
 * because many editors save by replacing the file. The result makes it read `files()` again.
 */
export function watchFiles(files: () => string[], onChange: () => Promise<void>): () => void {
  const watchers = new Map<string, FSWatcher>();
  let watched = new Set<string>();
  let timer: NodeJS.Timeout | undefined;
  let changes = Promise.resolve();
  let queued = false;

  const changed = (): void => {
    if (queued) return;
    queued = true;
    changes = changes.then(async () => {
      queued = false;
      await onChange();
      refresh();
    });
  };
  const open = (folder: string): void => {
    const watcher = watch(folder, (_event, name) => {
      if (name && !watched.has(join(folder, name))) return;
      clearTimeout(timer);
      timer = setTimeout(changed, QUIET_TIME);
    });
    watchers.set(
      folder,
      watcher.on('error', () => watchers.delete(folder)),
    );
  };
  const refresh = (): void => {
    watched = new Set(files());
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
