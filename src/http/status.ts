// Not an import: that would load all of Node's HTTP clients on every thread.
const { STATUS_CODES, METHODS } = process.getBuiltinModule('node:http');

export const KNOWN_METHODS: readonly string[] = METHODS;

export function reasonOf(status: number): string {
  return STATUS_CODES[status] ?? 'Unknown';
}

export function hasNoBody(status: number): boolean {
  return status === 204 || status === 304 || status < 200;
}
