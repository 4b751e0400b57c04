import type { AnyContext } from 'verticle';

export function startProvider(
  ctx: AnyContext,
): Promise<{ issuer: string; clientSecret: string; allow(appUrl: string): void }>;
