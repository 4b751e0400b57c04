import { z } from 'zod';

/** ISO 8601, also as SQL, Python, Ruby and Java print it. */
const INSTANT =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?(Z|UTC|[+-]\d\d(?::?\d\d)?)(?:\[[\w/+-]+\])?)?)?$/i;
const EXPECTED = 'Invalid date: expected ISO text such as 2030-01-31T09:00:00Z';

/** A date that may also come as ISO text, as it does in JSON. */
export function isoDate(schema: z.ZodDate = z.date()): z.ZodType<Date, Date | string> {
  return z
    .union([z.date(), z.string()], { error: EXPECTED })
    .transform((input, { issues }) => {
      const read = typeof input === 'string' ? readDate(input) : input;
      if (typeof read !== 'string') return read;
      issues.push({ code: 'custom', message: read, input });
      return z.NEVER;
    })
    .pipe(schema);
}

/** The date, or what is wrong with the text. The server's own zone plays no part. */
function readDate(text: string): Date | string {
  const [, day, time, seconds = '00', fraction = '', zone] = INSTANT.exec(text) ?? [];
  if (day === undefined) return EXPECTED;
  if (time && !zone) return 'Invalid date: the time needs a zone, such as Z or +02:00';
  const local = `${day}T${time ?? '00:00'}:${seconds}.${fraction.padEnd(3, '0').slice(0, 3)}`;
  const [, hours = '+00', minutes = '00'] = /^([+-]\d\d):?(\d\d)?/.exec(zone ?? '') ?? [];
  const date = new Date(`${local}${hours}:${minutes}`);
  // `Date` would roll February 30 over into March.
  const exists = !Number.isNaN(date.getTime()) && new Date(`${local}Z`).toJSON() === `${local}Z`;
  return exists ? date : 'Invalid date: there is no such day, time or zone';
}
