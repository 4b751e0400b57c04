const NONE = '–';
const short = (value) => `${Number(value.toPrecision(value < 1 ? 2 : 3))}`;

export function count(value) {
  if (value === undefined || value === null) return NONE;
  if (value >= 999_500) return `${short(value / 1e6)}M`;
  if (value >= 999.5) return `${short(value / 1e3)}k`;
  return value < 0.05 ? '0' : short(value);
}

export function duration(ms) {
  if (ms === undefined || ms === null) return NONE;
  return ms >= 999.5 ? `${short(ms / 1000)} s` : `${short(Math.round(ms * 100) / 100)} ms`;
}

export const megabytes = (bytes) => `${Math.round(bytes / 2 ** 20)} MB`;

export const clock = (time) => new Date(time).toLocaleTimeString('en-GB');

export const nodeName = (id) => id.slice(0, 6);

export const plural = (number, noun) => `${number} ${noun}${number === 1 ? '' : 's'}`;
