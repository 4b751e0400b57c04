import { findCommand, needsCommand } from './needs.js';

export const needsChromium = () => needsCommand('chromium');

/** A browser that can reach loopback and nothing else. It closes with the test `t`. */
export async function launchChromium(t) {
  const { chromium } = await import('playwright-core');
  const browser = await chromium.launch({
    executablePath: findCommand('chromium'),
    args: [
      '--disable-background-networking',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
    ],
  });
  t?.after(() => browser.close());
  return browser;
}
