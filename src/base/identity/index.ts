export * from './logins.js';
export * from './user.js';
