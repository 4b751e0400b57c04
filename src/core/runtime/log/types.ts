export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** Takes a message, with fields or an error before or after it. */
export interface LogMethod {
  (message: string, ...details: unknown[]): void;
  (fields: unknown, message?: string, ...details: unknown[]): void;
}

export interface Logger extends Record<Exclude<LogLevel, 'silent'>, LogMethod> {
  /** A logger that adds `fields` to each line. */
  child(fields: Record<string, unknown>): Logger;
}

export interface LogRecord {
  level: LogLevel;
  time: string;
  msg?: string;
  thread: string;
  verticle?: string;
  instance?: number;
  err?: { type: string; message: string; stack: string; code?: string };
  [field: string]: unknown;
}

export interface LogOptions {
  /** Default: the variable `LOG_LEVEL`, else `info`. */
  level?: LogLevel | undefined;
  /** Default: `pretty` in a terminal, `json` elsewhere. A file always gets JSON. */
  format?: 'pretty' | 'json' | undefined;
  /** Lines are also appended to this file. */
  file?: string | undefined;
  /** Default true. */
  stdout?: boolean;
  /** Gets each record of every thread, on the main thread. */
  onRecord?: (record: LogRecord) => void;
}

export interface LogSetup {
  level: LogLevel;
  stdout: 'pretty' | 'json' | false;
  color: boolean;
  fd: number | undefined;
  tapped: boolean;
  /** Shared by all threads: who is writing, and whether the file is closed. */
  state: Int32Array;
}
