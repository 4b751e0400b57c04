// One instance holds the data, so nothing here needs a lock.
import { type Context, HttpError } from 'verticle';
import { type Country, findCountry, type Island, listCountries, listIslands } from './addresses.ts';

const ISLANDS: Island[] = [
  { name: 'Honshu', country: { code: 'JP', name: 'Japan' } },
  { name: 'Crete', country: { code: 'GR', name: 'Greece' } },
  { name: 'Sumatra', country: { code: 'ID', name: 'Indonesia' } },
  { name: 'Hokkaido', country: { code: 'JP', name: 'Japan' } },
  { name: 'Baffin Island', country: { code: 'CA', name: 'Canada' } },
  { name: 'Java', country: { code: 'ID', name: 'Indonesia' } },
  { name: 'Sicily', country: { code: 'IT', name: 'Italy' } },
  { name: 'Tasmania', country: { code: 'AU', name: 'Australia' } },
];

export default function (ctx: Context): void {
  const byCode = new Map<string, Country>(ISLANDS.map(({ country }) => [country.code, country]));
  const countries = [...byCode.values()].sort((a, b) => a.code.localeCompare(b.code));

  ctx.bus.consumer(listIslands, () => ISLANDS);
  ctx.bus.consumer(listCountries, () => countries);
  ctx.bus.consumer(findCountry, ({ body: code }) => {
    const country = byCode.get(code.toUpperCase());
    if (!country) throw new HttpError(404, `No country has the code ${code}.`);
    return country;
  });
}
