/**
 * Whether a page of `origin` came from the `host` that it asks. A page on HTTPS may reach a server
 * on HTTP through a proxy; the reverse is a downgrade. Without a `scheme`, any will do.
 */
export function isOwnOrigin(origin: string, host: string | undefined, scheme?: string): boolean {
  const [, pageScheme, pageHost] = /^([^:/]+):\/\/(.+)$/.exec(origin.toLowerCase()) ?? [];
  if (pageHost === undefined || host === undefined) return false;
  if (scheme !== undefined && pageScheme !== scheme && pageScheme !== 'https') return false;
  const asked = host.toLowerCase();
  return pageHost === asked || pageHost === asked.replace(/:(?:80|443)$/, '');
}

/** An IPv6 address stands in brackets. */
export function hostAndPort(host: string, port: number | undefined): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
