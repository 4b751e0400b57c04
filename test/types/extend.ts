import type { Context } from 'verticle';
import { leaseService, type ServiceClient } from 'verticle/extend';

declare const ctx: Context;
declare const file: URL;

async function shelf(_ctx: Context<{ size: number }>) {
  return (client: ServiceClient<{ confirm(title: string): boolean }>, _reader: string) => {
    // @ts-expect-error a wrong argument for the client
    void client.send('confirm', [1]);
    return {
      size: 1,
      async lend(title: string, _days?: number) {
        const confirmed: boolean = await client.call('confirm', [title]);
        return confirmed ? new Date() : undefined;
      },
    };
  };
}

const lease = await leaseService<typeof shelf>(ctx, file, {
  config: { size: 3 },
  hello: () => 'Ann',
  methods: { confirm: (title) => title.startsWith('E') },
});
(await lease.call('lend', ['Emma']))?.getTime();
// @ts-expect-error the result has the method's type
(await lease.call('lend', ['Emma', 7]))?.length;
// @ts-expect-error a wrong argument
await lease.call('lend', [7]);
// @ts-expect-error no such method
await lease.send('burn', []);
// @ts-expect-error not a method
await lease.call('size', []);
// @ts-expect-error a wrong config
await leaseService<typeof shelf>(ctx, file, { config: { size: 'big' } });
// @ts-expect-error a wrong hello
await leaseService<typeof shelf>(ctx, file, { hello: () => 1 });
// @ts-expect-error a method is missing
await leaseService<typeof shelf>(ctx, file, { methods: {} });
// @ts-expect-error a verticle is no service
await leaseService<(ctx: Context) => void>(ctx, file);
