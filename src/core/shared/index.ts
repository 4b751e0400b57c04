export type { Lease, LockRequest, SharedBackend, TableOperation } from './backend.js';
export { SharedClient } from './client.js';
export { addTo, sameValue } from './entries.js';
export { MemoryLocks } from './memory-locks.js';
export { type SharedCalls, SharedService, type SharedSession } from './service.js';
export type * from './types.js';
