import Keycloak from './keycloak/keycloak.js';

const element = (id) => document.getElementById(id);
const show = (id, text) => element(id).replaceChildren(text);

const keycloak = new Keycloak(await (await fetch('settings.json')).json());
const redirectUri = new URL('.', location.href).href;
const loggedIn = await keycloak.init({
  redirectUri,
  scope: 'profile email',
  checkLoginIframe: false,
});

/** What every client is given: a token that is good for ten more seconds. */
export async function token() {
  await keycloak.updateToken(10);
  return keycloak.token;
}

async function call(path, options) {
  const headers = { authorization: `Bearer ${await token()}`, 'content-type': 'application/json' };
  const reply = await fetch(path, { ...options, headers });
  show('result', `${reply.status} ${JSON.stringify(await reply.json(), null, 2)}`);
}

function showUser() {
  show('name', keycloak.idTokenParsed.name);
  show('roles', (keycloak.realmAccess?.roles ?? []).toSorted().join(', '));
  show('expiry', new Date(keycloak.tokenParsed.exp * 1000).toLocaleTimeString());
}

keycloak.onTokenExpired = token;
keycloak.onAuthLogout = () => location.reload();
keycloak.onAuthRefreshSuccess = () => {
  showUser();
  show('renewals', Number(element('renewals').textContent) + 1);
};

element('login').onclick = () => keycloak.login();
element('logout').onclick = () => keycloak.logout();
element('renew').onclick = () => keycloak.updateToken(-1);
element('view').onclick = () => call('account/0');
element('open').onclick = () =>
  call('account', { method: 'POST', body: JSON.stringify({ name: 'Savings' }) });

element('login').hidden = loggedIn;
document.querySelector('main').hidden = !loggedIn;
if (loggedIn) {
  showUser();
  const bus = Verticle.connectBus(`${redirectUri}eventbus`, { token });
  await bus.consumer('accounts.opened', ({ body }) => show('live', `${body.name} was opened`))
    .ready;
  show('live', 'Listening');
}
