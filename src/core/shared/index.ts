export type { LockGrant, LockRequest, SharedBackend, TableOperation } from './backend.js';
export { SharedClient } from './client.js';
export { addTo, sameValue } from './entries.js';
export { MemoryLocks } from './memory-locks.js';
export { type SharedCalls, SharedService } from './service.js';
export type * from './types.js';
