export { type WriteAtomicOptions, writeAtomic, writeAtomicSync } from './atomic.js';
export { exists, existsSync, type MoveOptions, move, moveSync } from './move.js';
export { type OpenFileOptions, type OpenSyncFile, openFile, openFileSync } from './open.js';
export {
  type ChmodOptions,
  chmod,
  chmodSync,
  modeOf,
  type Permissions,
  permissionsOf,
} from './permissions.js';
