import assert from 'node:assert/strict';

/** Enough of a browser for a login: cookies, redirects and one form. It stays on loopback. */
export class Browser {
  cookies = new Map();

  async fetch(url, { headers, ...init } = {}) {
    assert.equal(new URL(url).hostname, '127.0.0.1');
    const cookie = [...this.cookies].map((pair) => pair.join('=')).join('; ');
    const reply = await fetch(url, {
      redirect: 'manual',
      ...init,
      headers: { accept: 'text/html', connection: 'close', cookie, ...headers },
    });
    for (const line of reply.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value) this.cookies.set(name, value);
      else this.cookies.delete(name);
    }
    return reply;
  }

  /** Follows redirects, logs in where asked, and resolves to the first URL that starts with `until`. */
  async logIn(start, name, until) {
    let url = start;
    for (let steps = 0; !url.startsWith(until); steps++) {
      let reply = await this.fetch(url);
      if (reply.status === 200) {
        const action = /action="([^"]+)"/.exec(await reply.text())?.[1].replaceAll('&amp;', '&');
        const body = new URLSearchParams({ username: name, password: name });
        reply = await this.fetch(action ?? url, { method: 'POST', body });
      }
      assert.ok(steps < 9 && reply.headers.has('location'), `${url} gave ${reply.status}`);
      url = new URL(reply.headers.get('location'), url).href;
    }
    return url;
  }
}
