import type { AnyContext } from 'verticle';
import { requires } from 'verticle/auth';
import { createHttpClient } from 'verticle/http';
import { HttpError, Router } from 'verticle/web';

interface Account {
  id: string;
  name: string;
}

export async function accountRoutes(ctx: AnyContext): Promise<Router> {
  const accounts = ctx.shared.map<Account>('accounts');
  const http = await createHttpClient(ctx);
  await accounts.putIfAbsent('0', { id: '0', name: 'Petty cash' });

  return new Router()
    .get('/:id', requires('realm:view-account'), async (req) => {
      const account = await accounts.get(req.params.id);
      if (!account) throw new HttpError(404, 'There is no such account.');
      const ledger = await ctx.shared.map<string>('services').get('ledger');
      if (!ledger) throw new HttpError(503, 'The ledger is still starting.');
      const reply = await http.get(`${ledger}/balance/${account.id}`, { onBehalfOf: req.user });
      if (!reply.ok) throw new HttpError(502, `The ledger answered ${reply.status}.`);
      return { ...account, ledger: await reply.json() };
    })
    .post('/', requires('realm:modify-account'), async (req, res) => {
      const { name } = (await req.json<Partial<Account>>()) ?? {};
      if (typeof name !== 'string' || !name) throw new HttpError(400, 'An account needs a name.');
      const account = { id: `${await ctx.shared.counter('accounts').increment()}`, name };
      await accounts.put(account.id, account);
      await ctx.bus.publish('accounts.opened', account);
      res.status(201).header('location', `/account/${account.id}`);
      return account;
    });
}
