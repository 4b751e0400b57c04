import type { BundleOptions } from './bundle.js';

export { BundleLoader } from './loader.js';
export { readManifest } from './manifest.js';

/** Loaded on use, since a running bundle needs only the loader. */
export async function bundle(file: string, options: BundleOptions): Promise<void> {
  return (await import('./bundle.js')).bundle(file, options);
}
