import assert from 'node:assert/strict';
import { test } from 'node:test';
import { serveHttp } from 'verticle/http';
import { createTestKit } from 'verticle/testing';
import { launchChromium, needsChromium } from '../../support/chromium.js';

/** All of sockjs-client's, but for those that need Internet Explorer's XDomainRequest. */
const TRANSPORTS = [
  ...['websocket', 'xhr-streaming', 'xhr-polling', 'eventsource', 'htmlfile', 'jsonp-polling'],
  ...['iframe-eventsource', 'iframe-htmlfile', 'iframe-xhr-polling'],
];
/** The third passes the streaming limit, so the fourth comes by a new request. */
const MESSAGES = [
  'hello',
  '</script><!-- 5% %25 \u0000\u2028\uffff\n😀"\\',
  'x'.repeat(5000),
  'bye',
];

/** Runs in the page: sends each message when the one before has come back. */
function echoAll([url, transport, messages]) {
  const socket = new SockJS(url, null, { transports: [transport], timeout: 60_000 });
  const got = [];
  return new Promise((resolve) => {
    socket.onclose = ({ code }) => resolve(code);
    socket.onopen = () => socket.send(messages[0]);
    socket.onmessage = ({ data }) => {
      if (got.push(data) < messages.length) return socket.send(messages[got.length]);
      resolve({ transport: socket.transport, got });
      socket.close();
    };
  });
}

test('sockjs-client in Chromium, against two instances', needsChromium(), async (t) => {
  const kit = await createTestKit();
  t.after(() => kit.close());
  let url;
  const otherSite = async () => {
    const { port } = await serveHttp(kit.ctx, { port: 0 }, (_req, res) => {
      res.header('content-type', 'text/html');
      return `<!doctype html><script src="${url}/echo/sockjs.min.js"></script><body>`;
    });
    return `http://127.0.0.1:${port}`;
  };
  const [friend, stranger] = [await otherSite(), await otherSite()];
  const config = { origins: [friend], closeConnections: true };
  const fixture = new URL('./fixtures/echo.js', import.meta.url);
  ({ url } = await kit.deploy(fixture, { instances: 2, config }));
  const browser = await launchChromium(t);
  const page = await browser.newPage();
  const echo = (transport) => page.evaluate(echoAll, [`${url}/echo`, transport, MESSAGES]);

  const places = {
    'its own origin': [url, TRANSPORTS],
    // The client itself keeps htmlfile to its own origin.
    'a listed origin': [friend, TRANSPORTS.filter((name) => name !== 'htmlfile')],
  };
  for (const [place, [site, transports]] of Object.entries(places)) {
    await page.goto(site);
    for (const transport of transports) {
      await t.test(`${transport} from ${place}`, async () => {
        assert.deepEqual(await echo(transport), { transport, got: MESSAGES });
      });
    }
  }
  await t.test('nothing from another origin', async () => {
    await page.goto(stranger);
    assert.equal(await echo('jsonp-polling'), 1002);
  });
  await browser.close();
});
