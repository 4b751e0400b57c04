/** A cluster starts it on every node, also one that only listens. */
export const ANNOUNCER: URL = new URL('./announcer.js', import.meta.url);
