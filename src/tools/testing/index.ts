export type { Caller, CallOptions } from './caller.js';
export { createTestKit, type Stub, type TestDeployment, type TestKit } from './kit.js';
export type { Recording, WaitOptions } from './recording.js';
