import type { ReadFile } from '../files.js';
import type { Source } from '../text.js';
import type { Values } from '../values.js';

/** Where some bytes came from, and how to read what they refer to. */
export interface Origin {
  readonly name: string;
  /** The file, if they came from one. */
  readonly path?: string;
  readonly config: Values;
  readonly signal?: AbortSignal | undefined;
  readonly readFile: ReadFile;
  warn(message: string): void;
}

export interface Input extends Origin, Source {
  readonly bytes: Buffer;
}
