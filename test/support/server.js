'use strict';

const Fs = require('node:fs');
const Os = require('node:os');
const Path = require('node:path');

const { expect } = require('@hapi/code');
const Boom = require('@hapi/boom');
const Hapi = require('@hapi/hapi');

const { auth, cache, view } = require('../../index');

const PASSWORD = 'a-test-password-of-at-least-32-characters';
const HTML = { accept: 'text/html' };
const JSON_ONLY = { accept: 'application/json' };

const servers = [];
const folders = [];
const realNow = Date.now;

/** Undoes what the helpers here did: sets the clock right, stops the servers and removes the folders. */
async function cleanUp() {
    Date.now = realNow;
    await Promise.all(servers.splice(0).map((server) => server.stop()));

    for (const folder of folders.splice(0)) {
        Fs.rmSync(folder, { recursive: true });
    }
}

/** Gives a test file its lab script, which cleans up after each test. */
function script(lab) {
    lab.afterEach(cleanUp);
    return lab;
}

/** Request logs are collected in `server.app.logs`. */
async function createServer(plugins = [], options = {}) {
    const server = Hapi.server({ debug: false, host: '127.0.0.1', ...options });
    servers.push(server);
    server.app.logs = [];
    server.events.on('request', (_, event) => server.app.logs.push(event));
    await server.register(plugins);
    return server;
}

/** Adds a `session` strategy with routes that log in, update and log out. */
function addSessions(server, options = {}) {
    const act = (action) => async (request) => {
        await request.session('session')[action](request.payload?.data, request.payload?.options);
        return 'done';
    };

    server.auth.strategy('session', 'iron-cookie', { password: PASSWORD, ...options });
    server.route([
        { method: 'POST', path: '/auth/login', handler: act('login') },
        { method: 'POST', path: '/update', options: { auth: 'session' }, handler: act('update') },
        { method: 'POST', path: '/logout', handler: act('logout') },
        {
            method: ['GET', 'POST'],
            path: '/me',
            options: { auth: 'session' },
            handler: (request) => request.auth.credentials
        },
        {
            method: ['GET', 'POST'],
            path: '/maybe',
            options: { auth: { strategy: 'session', mode: 'try' } },
            handler: (request) => ({ in: request.auth.isAuthenticated })
        }
    ]);
}

/** An initialized server with the auth plugin alone, and sessions. */
async function sessionServer(options, serverOptions) {
    const server = await createServer(auth, serverOptions);
    addSessions(server, options);
    await server.initialize();
    return server;
}

/** Adds a `bearer` strategy that accepts any token but "bad". */
function addBearer(server, toCredentials = (token) => ({ token })) {
    server.auth.scheme('bearer', () => ({
        authenticate: ({ headers }, h) => {
            const token = headers.authorization?.replace('Bearer ', '');
            if (!token || token === 'bad') {
                throw Boom.unauthorized(token ? 'Bad token' : null, 'Bearer');
            }

            return h.authenticated({ credentials: toCredentials(token) });
        }
    }));
    server.auth.strategy('bearer', 'bearer');
}

/** Writes the files to a new folder. */
function writeFolder(files) {
    const folder = Fs.mkdtempSync(Path.join(Os.tmpdir(), 'ironbound-'));
    folders.push(folder);
    for (const [name, content] of Object.entries(files)) {
        Fs.mkdirSync(Path.dirname(Path.join(folder, name)), { recursive: true });
        Fs.writeFileSync(Path.join(folder, name), content);
    }

    return folder;
}

/** The view plugin, ready to register, with the files as its templates. */
const viewPlugin = (files, options) => ({
    plugin: view,
    options: { relativeTo: writeFolder(files), path: '.', ...options }
});

/** All three plugins, with sessions. */
async function fullServer(files, viewOptions, strategyOptions) {
    const server = await createServer([auth, cache, viewPlugin(files, viewOptions)]);
    addSessions(server, strategyOptions);
    return server;
}

/** Adds a route with `plugins` as its `options.plugins`. The last argument holds the method and other route options. */
function route(server, path, plugins, handler = () => ({ ok: true }), { method = 'GET', ...options } = {}) {
    server.route({ method, path, handler, options: { plugins, ...options } });
}

const get = (server, url, headers) => server.inject({ url, headers });
const post = (server, url, headers, payload) => server.inject({ method: 'POST', url, headers, payload });

/** The status of `/me` for the cookie: 200 while its session lasts. */
async function statusWith(server, cookie) {
    const res = await get(server, '/me', { cookie });
    return res.statusCode;
}

/** The `name=value` of the response's first cookie. */
const cookieOf = (res) => res.headers['set-cookie']?.[0].split(';')[0];

/** Logs in, and returns the session's cookie. */
async function login(server, data = { login: 'ada' }, options) {
    const res = await post(server, '/auth/login', {}, { data, options });
    return cookieOf(res);
}

/** The names in the response's Vary header, in lower case and sorted. */
function varyOf(res) {
    const names = (res.headers.vary ?? '').toLowerCase().split(/, */);
    return names.filter(Boolean).sort();
}

/** Stops the clock, `ms` later than it now shows. */
function travel(ms) {
    const now = Date.now() + ms;
    Date.now = () => now;
}

/** Expects `work` to throw or reject with the code, given without its prefix, and the message. Returns the error. */
async function expectCode(work, code, message) {
    const attempt = async () => work();
    const err = await expect(attempt()).to.reject(message);
    expect(err.code).to.equal(`IRONBOUND_${code}`);
    return err;
}

/** The error behind the latest 500, from hapi's error log. */
const lastError = (server) => server.app.logs.findLast((event) => event.channel === 'error').error;

/** The reasons that the plugins have logged for requests, in order. */
const reasons = (server) => server.app.logs.filter((event) => event.data?.reason).map((event) => event.data.reason);

module.exports = {
    PASSWORD,
    HTML,
    JSON_ONLY,
    MINUTE: 60_000,
    HOUR: 3_600_000,
    DAY: 86_400_000,
    SEEDED: { seed: 20261220 },
    cleanUp,
    script,
    createServer,
    addSessions,
    sessionServer,
    addBearer,
    writeFolder,
    viewPlugin,
    fullServer,
    route,
    get,
    post,
    statusWith,
    cookieOf,
    login,
    varyOf,
    travel,
    expectCode,
    lastError,
    reasons
};
