// The few files of large packages that ship in dist/, so that users need not install those packages.
import { join } from 'node:path';
import { root } from './project.js';

const PACKAGES = {
  prettier: {
    to: 'tools/codegen/assets/prettier',
    files: ['standalone.mjs', 'plugins/babel.mjs', 'plugins/estree.mjs'],
    licences: ['LICENSE', 'THIRD-PARTY-NOTICES.md'],
  },
  // Its code is in the pages' bundles.
  preact: { to: 'tools/pages/assets/preact', files: [], licences: ['LICENSE'] },
  'sockjs-client': {
    to: 'features/sockjs/assets/sockjs-client',
    files: ['dist/sockjs.min.js'],
    licences: ['LICENSE'],
  },
};

/** Each file, its `place` below dist/, and the `specifier` by which src/ imports it. */
export const vendored = Object.entries(PACKAGES).flatMap(([name, { to, files, licences }]) =>
  [...files, ...licences].map((file) => ({
    file: join(root, 'node_modules', name, file),
    place: join(to, file.replace(/^dist\//, '')),
    specifier: `${name}/${file.replace(/\.mjs$/, '')}`,
  })),
);
