import { INTERNAL_PREFIX } from '../bus/index.js';
import type { Verdict } from './circuit.js';
import type { Rules } from './settings.js';
import type { BreakerState } from './types.js';

export const SERVICE_ADDRESS = `${INTERNAL_PREFIX}breaker`;
export const changesOf = (name: string): string => `${SERVICE_ADDRESS}.${name}`;

export type Command =
  | { do: 'join' | 'configure'; rules: Rules }
  | { do: 'admit' | 'open' | 'reset' | 'leave' }
  | { do: 'settle'; epoch: number; verdict: Verdict; count: number };

/** A shared circuit at one moment. Of two views, the one with the higher `version` is later. */
export interface View {
  version: number;
  state: BreakerState;
  epoch: number;
  failures: number;
}

export interface Answer {
  view: View;
  admitted: number;
}
