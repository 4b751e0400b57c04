const NONE = '–';
const short = (value: number): string => `${Number(value.toPrecision(value < 1 ? 2 : 3))}`;

export function count(value: unknown): string {
  if (typeof value !== 'number') return NONE;
  if (value >= 999_500) return `${short(value / 1e6)}M`;
  if (value >= 999.5) return `${short(value / 1e3)}k`;
  return value < 0.05 ? '0' : short(value);
}

export function duration(ms: unknown): string {
  if (typeof ms !== 'number') return NONE;
  return ms >= 999.5 ? `${short(ms / 1000)} s` : `${short(Math.round(ms * 100) / 100)} ms`;
}

export const megabytes = (bytes: number): string => `${Math.round(bytes / 2 ** 20)} MB`;

export const clock = (time: number): string => new Date(time).toLocaleTimeString('en-GB');

export const nodeName = (id: string): string => id.slice(0, 6);

export const plural = (number: number, noun: string): string =>
  `${number} ${noun}${number === 1 ? '' : 's'}`;
