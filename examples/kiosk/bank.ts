// A stand-in for another company's service, so that the example needs none.
import { HttpError } from 'verticle/http';
import { Router } from 'verticle/web';

const PER_EURO = new Map([
  ['EUR', 1],
  ['GBP', 0.85],
  ['USD', 1.1],
]);

export const bank = new Router().get('/rates/:currency', ({ params }) => {
  const rate = PER_EURO.get(params.currency);
  if (rate === undefined) throw new HttpError(404);
  return { rate };
});
