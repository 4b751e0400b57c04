// The provider's own pages load fonts from the internet, so these take their place.
const escaped = (text) => String(text).replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`);

const page = (title, body) => `<!doctype html>
<html lang="en"><meta charset="utf-8"><title>${title}</title>
<body style="font: 16px/2 system-ui; max-width: 24em; margin: 4em auto"><h1>${title}</h1>${body}`;

export const loginPage = (failed) =>
  page(
    'Log in',
    `<p>${failed ? 'Wrong name or password.' : 'Try <b>teller</b> or <b>auditor</b>. The password is the name.'}</p>
<form method="post">
  <label>Name <input name="username" autofocus></label><br>
  <label>Password <input name="password" type="password"></label><br>
  <button type="submit">Log in</button>
</form>`,
  );

export const logoutPage = (form) =>
  page(
    'Log out?',
    `${form}<button form="op.logoutForm" name="logout" value="yes">Log out</button>`,
  );

export const loggedOutPage = () => page('Logged out', '');

export const errorPage = ({ error, error_description = '' }) =>
  page('The login failed', `<p>${escaped(error)}: ${escaped(error_description)}</p>`);
