import { testInNamespace } from '../../io/net/support.js';

testInNamespace('the default ports and host', new URL('./fixtures/namespace.js', import.meta.url));
