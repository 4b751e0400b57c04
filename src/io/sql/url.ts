/** The URL that `openDatabase` uses on this thread. */
export function databaseUrl(given: string | undefined): string {
  return given ?? (process.env.DATABASE_URL || 'sqlite:verticle.db');
}
